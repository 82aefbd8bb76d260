"""The other parts follow the dimension: schemes, records, rows, noise, workers, plots, the kit."""

import math
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.boxes import (
    alive,
    convertible,
    equicorrelated,
    never_meet,
    orthant,
    redemption,
    walkers,
)
from support.guides import V2
from support.oracle import passage_cdf
from support.problems import PLAIN, assert_mean, assert_near

import wedgeflow as wf

SIGMA = np.linalg.cholesky(equicorrelated(3, 0.5))


@pytest.mark.slow_except("TwoStep(steps=16)")
@pytest.mark.parametrize("scheme", [wf.Euler(16), wf.TwoStep(16), wf.Girsanov(16)], ids=repr)
def test_a_drift_that_varies(scheme):
    """Leaky walkers meet as free ones do in a changed time."""
    sigma = walkers([1] * 3, 1).process.constant_diffusion
    leaky = wf.ItoProcess(lambda t, x: -0.5 * x, sigma)
    simulation = wf.Simulation(orthant(3), leaky, (2, 2, 2), wf.Killed(0.5), scheme=scheme)
    estimate = simulation.estimate(alive, 15_000, rng=0, extrapolate=True)
    assert_near(estimate, never_meet((2, 2, 2), np.expm1(0.5)))


@pytest.mark.slow_except("False")
@pytest.mark.parametrize("qmc", [False, True])
def test_a_diffusion_that_varies(qmc):
    """Driftless prices are martingales, and so are the products of two, less their covariance."""
    prices = wf.ItoProcess(lambda t, x: 0 * x, lambda t, x: 0.3 * x[:, :, None] * SIGMA)
    box, logs = wf.Box([0.8] * 3), wf.BrownianMotion([-0.045] * 3, 0.09 * SIGMA @ SIGMA.T)
    stepped = wf.Simulation(box, prices, (1, 1, 1), wf.Killed(1), scheme=wf.Euler(8))
    exact = wf.Simulation(wf.Box(np.log(box.low)), logs, (0, 0, 0), wf.Killed(1))
    truth = exact.estimate(lambda s: np.exp(s.x), 50_000, rng=1)
    estimate = stepped.estimate(lambda s: s.x, 4096, rng=0, extrapolate=True, qmc=qmc)
    assert_near(estimate, truth.value, 4.5 * truth.standard_error)


@pytest.mark.parametrize(("mirrors", "floor"), [([], -50), ([2], -50), ([1], -1)])
def test_a_sigma_that_vanishes_leaves_the_other_coordinates_alone(mirrors, floor):
    def diffusion(t, x):
        return np.diag([1.0, t < 0.05, 1.0])

    process = wf.Reflected(
        wf.ItoProcess(lambda t, x: 0 * x - (0, 1.3, 0), diffusion), sides=mirrors
    )
    box = wf.Box((-math.inf, 0, floor))
    ends = wf.Simulation(box, process, (0, 0.7, 0), 2, scheme=wf.Euler(20)).sample(8000, rng=0)
    assert np.abs(ends.x).max() < 9
    assert_mean(np.column_stack([ends.x, ends.x**2 - ends.time]), 0)


def test_in_one_dimension_numbers_will_do():
    rate = wf.ItoProcess(lambda t, x: 1 - x[:, 0], lambda t, x: np.sqrt(np.maximum(x, 0)))
    simulation = wf.Simulation(
        wf.Box(-math.inf), rate, lambda n, rng: rng.uniform(1, 3, n), 1.0, scheme=wf.Euler(20)
    )
    assert_near(
        simulation.estimate(lambda s: s.x, 20_000, rng=0, extrapolate=True), 1 + math.exp(-1)
    )


def test_two_step_slides_along_walls_and_stops_at_them():
    tandem = np.hstack([np.eye(3) - np.eye(3, k=-1), np.zeros((3, 3))])
    motion = wf.BrownianMotion((-1, 0.5, 1), 1e-20)
    process = wf.Reflected(motion, directions=tandem, sides=[0, 1, 2])
    simulation = wf.Simulation(wf.Box(0, (9, 9, 1)), process, (0, 0, 0), 5.0, scheme=wf.TwoStep(4))
    ends = simulation.sample(3, rng=0)
    np.testing.assert_allclose(ends.time, 2, rtol=1e-8)
    np.testing.assert_allclose(ends.position, [(0, 0, 1)] * 3, atol=1e-8)
    np.testing.assert_allclose(ends.local_time, [(2, 1, 0, 0, 0, 0)] * 3, atol=1e-8)


@pytest.mark.parametrize("sampler", ["halving", "conditional"])
def test_rows_of_covariances_and_starts(sampler):
    scales, start = np.array([0.5, 1, 2]), np.array([(1, 1, 1), (2, 1, 3), (3, 3, 3)])
    motion = wf.BrownianMotion(
        covariance=np.multiply.outer(scales, walkers([1] * 3, 1).process.covariance)
    )
    simulation = wf.Simulation(orthant(3), motion, start, wf.Killed(1), sampler=sampler)
    estimate = simulation.estimate(lambda s: 3 * (s.row[:, None] == np.arange(3)), 30_000, rng=0)
    assert_near(estimate, [never_meet(*each) for each in zip(start, scales, strict=True)])


def test_records_pieces_and_a_users_rule():
    pieces = wf.Piecewise([0.3], [wf.BrownianMotion(covariance=2), PLAIN])
    record = {"at": wf.At([0.5, 1]), "life": wf.Integral(lambda t, x: 1), "above": V2.TimeAbove(-1)}
    until = V2.Discounted(1.0, 0.0)
    samples = wf.Simulation(
        orthant(3), pieces, (1, 2, 1), until, scheme=wf.Euler(4), record=record
    ).sample(9000, rng=0)
    assert_mean(~samples.exited, np.prod([1 - passage_cdf(1.3, x, 0) for x in (1, 2, 1)]))
    assert_mean(samples.recorded["at"][:, 0], (1, 2, 1))
    np.testing.assert_array_equal(samples.recorded["at"][:, 1], samples.position)
    for name in ("life", "above"):
        np.testing.assert_allclose(samples.recorded[name], samples.time)


def test_a_contrast_of_three_shares_with_two_shares_their_noise():
    pair = [convertible(shares, sampler="conditional") for shares in ((1, 2, 0), (1, 2))]
    difference = wf.contrast(pair, [1, -1], redemption, 2**14, rng=0)
    assert_near(difference, 90.021 - 91.54430, 0.009)
    apart = np.hypot(*(each.estimate(redemption, 2**14, rng=0).standard_error for each in pair))
    assert difference.standard_error < apart / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "process", [wf.Watched(PLAIN), wf.Reflected(PLAIN, sides=[0, 1])], ids=repr
)
def test_workers_change_no_bit(process):
    simulation = wf.Simulation(orthant(8), process, np.full(8, 2.0), 0.3)
    alone = simulation.sample(40_000, rng=0)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for workers in (2, pool):
            other = simulation.sample(40_000, rng=0, workers=workers)
            np.testing.assert_array_equal(other.position, alone.position)


@pytest.mark.slow
def test_memory_is_flat_in_n():
    motion, peaks = wf.BrownianMotion(covariance=equicorrelated(30, 0.6)), []
    simulation = wf.Simulation(orthant(30), motion, np.full(30, 2.0), wf.Killed(1))
    for n in (2**17, 2**19):
        tracemalloc.start()
        simulation.estimate(alive, n, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < min(1.2 * peaks[0], 150e6)


@pytest.mark.parametrize(("d", "names"), [(1, ["x", "time"]), (3, ["x_0", "x_1", "x_2", "time"])])
def test_columns(d, names):
    samples = wf.Simulation(wf.Box([1] * d), wf.Watched(PLAIN), [2] * d, 1.0).sample(7, rng=0)
    table = samples.columns()
    assert list(table)[: len(names)] == names
    assert f"hit_time_{d - 1}" in table
    np.testing.assert_array_equal(
        np.transpose([table[name] for name in names[:d]]), samples.position
    )
    np.testing.assert_allclose(samples.radius**2, ((samples.position - 1) ** 2).sum(axis=1))


def test_a_picture_shows_two_coordinates_or_one_against_time():
    box = wf.Box((0, 10, 20), (1, math.inf, 24))
    simulation = wf.Simulation(box, wf.Reflected(PLAIN, sides=[2]), (0.5, 11, 22), 0.1)
    ax = wf.plot.paths(simulation, 2, times=(0, 0.1), rng=0, coordinates=(2, 1))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x_2", "x_1")
    assert ax.collections[0].get_segments()[0][0].tolist() == [22, 11]
    labels = {"start", "side 2, reflects", "side 1, absorbs", "side 5, absorbs"}
    assert set(ax.get_legend_handles_labels()[1]) == labels
    with pytest.raises(ValueError, match=r"two different indices.*dimension 3"):
        wf.plot.domain(box, coordinates=(0, 3))

    ruin = wf.Simulation(wf.Box(0, 3), PLAIN, 1, 5.0)
    ax = wf.plot.paths(ruin, 2, times=(0, 2, 5), rng=0)
    assert ax.collections[0].get_segments()[0][:, 0].tolist() == [0, 2, 5]
    assert [line.get_ydata()[0] for line in ax.lines] == [1, 0, 3]
    samples = ruin.sample(200, rng=0)
    assert wf.plot.end_points(ruin, samples).get_xlabel() == "t"
    assert len(wf.plot.exit_times(ruin, samples).patches) == 2

    quadrant = wf.Simulation(wf.Box((-math.inf, 0), (2, math.inf)), PLAIN, (1, 1), 1.0)
    labels = wf.plot.end_points(quadrant, quadrant.sample(99, rng=0)).get_legend_handles_labels()[1]
    assert set(labels) == {"start", "side 1, absorbs", "side 2, absorbs", "exact density"}
    plt.close("all")


@pytest.mark.parametrize(
    "box", [wf.Box(0, 2), wf.Box(0, (2, math.inf)), wf.Box(0, (2, 3, 4))], ids=repr
)
def test_the_kit_checks_a_box(box):
    wf.testing.check_domain(box, np.ones(box.dimension))


@pytest.mark.slow
@pytest.mark.parametrize(
    "sampler", [wf.HalvingSampler(), wf.BoxSampler(), wf.ConditionalSampler()], ids=repr
)
def test_the_kit_passes_the_samplers_of_boxes(sampler):
    passed = wf.testing.check_sampler(sampler, n=20_000)
    assert sum("Box" in each for each in passed) >= 4


@attrs.frozen
class Flattened(wf.Sampler):
    """It forgets the last coordinate's correlations."""

    any_dimension = True

    def objection(self, step):
        return wf.HalvingSampler().objection(step)

    def move(self, step, rng):
        diffusion = np.array(step.diffusion)
        diffusion[..., -1, :-1] = 0
        return wf.HalvingSampler().move(attrs.evolve(step, diffusion=diffusion), rng)


@pytest.mark.slow
def test_the_kit_fails_a_wrong_sampler_in_three_dimensions():
    with pytest.raises(AssertionError, match=r"W\[\d\]·W\[2\]"):
        wf.testing.check_sampler(Flattened(), domain=wf.Box(0, (2, 3, 3)), start=(1, 1, 1), n=5000)
