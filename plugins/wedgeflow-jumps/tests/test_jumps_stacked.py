"""Jumps under every scheme and spacing, with the conditional sampler, and inside other jumps."""

import math

import numpy as np
import pytest
from scipy import stats
from support.guides import GUIDE, V2
from support.problems import PLAIN, assert_law, assert_mean, assert_near
from test_jumps import FAR, FLOOR, MEAN, SPREAD, claims, gaussian, ruin

import wedgeflow as wf
from wedgeflow_jumps import JumpEuler, JumpExact, Jumps

PULLED = Jumps(wf.ItoProcess(lambda t, x: -x), 2, gaussian)
SCHEMES = [wf.Euler(), wf.TwoStep(), wf.Girsanov(), GUIDE.Midpoint(), V2.Heun(), JumpEuler()]


def step(x, y):
    return lambda n, rng: np.tile((x, y), (n, 1))


@pytest.mark.slow_except("Euler-16", "JumpEuler-auto")
@pytest.mark.parametrize("spacing", [16, 0.06, "auto"])
@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda each: type(each).__name__)
def test_the_moments_of_a_pulled_process(scheme, spacing):
    scheme = scheme.with_dt(spacing) if spacing == 0.06 else scheme.with_steps(spacing)
    mean = 2 * MEAN + (1 - 2 * MEAN) * math.exp(-0.5)
    variance = (1 + 2 * (SPREAD**2 + MEAN**2)) * -math.expm1(-1) / 2
    estimate = wf.Simulation(FAR, PULLED, (1, 1), 0.5, scheme=scheme).estimate(
        lambda s: np.column_stack([s.position, (s.position - mean) ** 2]),
        1e6 if spacing == "auto" else 8000,
        rng=0,
        extrapolate=True,
        tolerance=0.05 if spacing == "auto" else None,
    )
    assert_near(estimate, [*mean, *variance])


@pytest.mark.slow
def test_the_grids_that_measure_a_bias_share_their_jumps():
    simulation = wf.Simulation(FAR, PULLED, (4, 4), 1.0, scheme=wf.Euler(16))
    plain, coupled = (
        simulation.estimate(lambda s: s.x, 2e4, rng=0, extrapolate=each) for each in (False, True)
    )
    assert coupled.standard_error < 1.1 * plain.standard_error
    truth = 2 * MEAN[0] + (4 - 2 * MEAN[0]) / math.e
    assert_near(plain, truth + plain.residual_bias)


@pytest.mark.slow_except("Euler(steps=7)")
@pytest.mark.parametrize("scheme", [None, wf.Euler(7), wf.Euler(dt=0.013)], ids=str)
def test_shared_jumps_are_poisson_and_independent_in_every_layer_and_piece(scheme):
    twice = Jumps(Jumps(wf.BrownianMotion(covariance=1e-12), 3, step(1, 0)), 3, step(0, 1))
    record, seen = {"at": wf.At([0.45])}, []
    process = wf.Piecewise([0.45], [twice, twice])
    simulation = wf.Simulation(FAR, process, (0, 0), 1.0, scheme=scheme, record=record)
    wf.contrast([simulation] * 2, [1, -1], lambda s: seen.append(s) or s.x, 2e4, rng=0)
    early = seen[0].recorded["at"][:, 0].round()
    counts = np.column_stack([early, seen[0].position.round() - early])
    assert np.array_equal(seen[0].position.round(), seen[1].position.round())
    means, rng = 3 * np.array([0.45, 0.45, 0.55, 0.55]), np.random.default_rng(0)
    spread = stats.poisson.cdf(counts, means) - rng.random(counts.shape) * stats.poisson.pmf(
        counts, means
    )
    assert_law(spread.ravel(), stats.uniform.cdf)
    assert np.abs(np.corrcoef(counts.T) - np.eye(4)).max() < 4.5 / 2e4**0.5


@pytest.mark.slow
def test_jumps_that_are_too_many_to_list_are_drawn():
    simulation = wf.Simulation(FAR, Jumps(PLAIN, 3000, step(1, 0)), (0, 0), 1.0)
    assert_near(wf.contrast([simulation] * 2, [1, 0], lambda s: s.x, 100, rng=0), 3000)


@pytest.mark.slow
def test_two_kinds_of_claim_ruin_as_their_sum_does():
    """Whether paths escape is judged from both kinds, even if the inner one leaves no drift."""
    process = Jumps(Jumps(wf.BrownianMotion((0, 2.5)), 0.3, claims), 0.7, claims)
    ends = wf.Simulation(FLOOR, process, (0, 1), wf.FirstExit()).sample(8000, rng=0)
    assert_mean(np.column_stack([ends.y == 0, ends.y < 0]), ruin(1, 2.5))
    balanced = Jumps(Jumps(wf.BrownianMotion((0, 1)), 1, claims), 1, claims)
    assert wf.Simulation(FLOOR, balanced, (0, 1), wf.FirstExit()).sample(500, rng=0).exited.all()


@pytest.mark.slow
def test_a_step_length_needs_no_horizon():
    process = Jumps(wf.BrownianMotion((0, 0.3)), 1, claims)
    simulation = wf.Simulation(FLOOR, process, (0, 1), wf.FirstExit(), scheme=wf.Euler(dt=0.5))
    assert_mean(np.exp(-simulation.sample(8000, rng=0).time), ruin(1, 0.3, 1.0).sum())


@pytest.mark.slow_except("killed-False", "watched-False", "stopped-False")
@pytest.mark.parametrize("qmc", [False, True])
@pytest.mark.parametrize("kind", ["killed", "watched", "stopped"])
def test_the_conditional_sampler(kind, qmc):
    process = Jumps(wf.BrownianMotion((0, 2.5)), 1, claims)
    process, until = wf.Watched(process) if kind == "watched" else process, 8.0
    until = wf.Killed(until) if kind == "killed" else until
    simulation = wf.Simulation(FLOOR, process, (0, 1), until, sampler="conditional")
    estimate = simulation.estimate(lambda s: s.survival, 2**13, rng=0, qmc=qmc)
    assert simulation.exact
    assert_near(estimate, 1 - ruin(1, 2.5).sum(), 2e-3)  # some ruin comes after the horizon


def test_an_escape_does_not_cut_another_wrapper_short():
    surplus = wf.BrownianMotion((0, 2.5))
    inside = GUIDE.Mortal(Jumps(surplus, 1, claims), 1.0)
    ends = wf.Simulation(FLOOR, inside, (0, 1), wf.FirstExit()).sample(4000, rng=0)
    assert_mean(ends.weight, ruin(1, 2.5, 1.0).sum())
    with pytest.raises(ValueError, match="put Jumps inside"):
        wf.Simulation(FLOOR, Jumps(GUIDE.Mortal(surplus, 1.0), 1, claims), (0, 1), wf.FirstExit())


def test_the_two_names_are_the_built_in_schemes():
    def ends(scheme):
        return wf.Simulation(FLOOR, Jumps(PLAIN, 2, claims), (0, 1), 1, scheme=scheme).sample(
            50, rng=0
        )

    assert np.array_equal(ends(JumpExact()).y, ends(wf.Exact()).y)
    assert np.array_equal(ends(JumpExact().with_steps(3)).y, ends(wf.Euler(3)).y)
    assert JumpExact().with_dt(0.1) == JumpEuler(dt=0.1)
    default = wf.Simulation(FLOOR, Jumps(PLAIN, 2, claims), (0, 1), 1)
    assert default.estimate(lambda s: s.y, 10, extrapolate=True).bias == 0


def test_a_scheme_that_is_exact_in_time_is_not_so_between_jumps():
    class ExactForALinearDrift(GUIDE.Midpoint):
        def is_exact(self, problem):
            return True

    speeding = wf.ItoProcess(lambda t, x: 0 * x + 4 * t, 0.1)
    plain, jumping = (
        wf.Simulation(FAR, process, (0, 0), 1, scheme=ExactForALinearDrift(8))
        for process in (speeding, Jumps(speeding, 20, step(1, 0)))
    )
    assert (plain.exact, jumping.exact) == (True, False)
    assert_near(plain.estimate(lambda s: s.y, 1000, rng=0), 2)
    with pytest.warns(wf.AccuracyWarning, match="has a bias"):
        jumping.estimate(lambda s: s.y, 1000, rng=0)


def test_pieces_with_different_rates_share_no_jumps_with_each_other():
    """At half the rate, the later piece numbers its cells as the earlier one did."""
    still, seen = wf.BrownianMotion(covariance=1e-12), []
    process = wf.Piecewise([0.5], [Jumps(still, 6, step(1, 0)), Jumps(still, 3, step(0, 1))])
    simulation = wf.Simulation(FAR, process, (0, 0), 1.0)
    wf.contrast([simulation] * 2, [1, -1], lambda s: seen.append(s) or s.x, 5000, rng=0)
    assert_mean((seen[0].x - 3) * (seen[0].y - 1.5), 0)


def falls(n, rng):
    return -rng.exponential(size=(n, 2))


@pytest.mark.parametrize("sides", [(), (0,), (0, 1)])
def test_an_integrand_never_sees_where_a_jump_overshoots(sides):
    process = wf.Reflected(Jumps(wf.BrownianMotion(), 2, falls), sides=sides)
    record = {"root": wf.Integral(lambda t, x: np.sqrt(x).sum(axis=1))}
    simulation = wf.Simulation(wf.Quadrant(), process, (1, 1), 1, scheme=wf.Euler(8), record=record)
    assert simulation.sample(20_000, rng=0).recorded["root"].min() > 0


@pytest.mark.slow
def test_an_integral_keeps_its_order_with_jumps():
    record = {"g": wf.Integral(lambda t, x: x[:, 1] ** 2)}
    process = Jumps(wf.BrownianMotion(), 2, falls)

    def change(steps):
        pair = [
            wf.Simulation(wf.Wedge(np.pi), process, (0, 1), 1, scheme=wf.Euler(k), record=record)
            for k in (steps, 2 * steps)
        ]
        return wf.contrast(pair, [1, -1], lambda s: s.recorded["g"], 2e6, rng=0)

    coarse, fine = change(8), change(32)
    assert coarse.value > 10 * coarse.standard_error
    assert_near(fine, coarse.value / 4**1.5)
    assert fine.value < coarse.value / 4  # which is what order 1 would give


def test_an_escape_is_not_printed_as_exact():
    def printed(drift):
        process = Jumps(wf.BrownianMotion((0, drift)), 1, falls)
        simulation = wf.Simulation(wf.Wedge(np.pi), process, (0, 1), wf.FirstExit())
        return str(simulation.estimate(lambda s: s.side, 200, rng=0)), repr(simulation)

    assert all("1e-9" in text and "exact" not in text for text in printed(3))
    assert all("exact sampling" in text for text in printed(0))
