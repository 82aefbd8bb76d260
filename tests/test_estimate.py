"""Moments, intervals, tolerance and warnings."""

import attrs
import numpy as np
import pytest
from scipy import stats
from support.oracle import P_VALUE
from support.problems import PLAIN, REFLECTED, setting_a, square

import wedgeflow as wf

FREE = wf.Simulation(wf.Quadrant((-1e3, -1e3)), PLAIN, (0, 0), 1.0)


def test_estimate_is_the_mean_of_the_same_samples():
    samples, estimate = (
        setting_a().sample(3e5, rng=7),
        setting_a().estimate(lambda s: s.position, 3e5, rng=7),
    )
    np.testing.assert_allclose(estimate.value, samples.position.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(estimate.standard_error, stats.sem(samples.position), rtol=1e-12)
    assert estimate.n == 300_000
    low, high = estimate.confidence_interval(0.9)
    np.testing.assert_allclose(high - low, 2 * 1.6448536 * estimate.standard_error)


def test_a_large_offset_keeps_the_standard_error():
    shifted, plain = (FREE.estimate(lambda s, c=c: c + s.x, 1e6, rng=0) for c in (1e9, 0))
    assert shifted.standard_error == pytest.approx(plain.standard_error, rel=1e-8)


def test_degenerate_errors():
    assert FREE.estimate(lambda s: np.full(len(s), 0.1), 2e5).standard_error == 0
    assert FREE.estimate(lambda s: s.x, 1).standard_error == np.inf


DECAYING = wf.Simulation(
    wf.Quadrant((-50, -50)), wf.ItoProcess(lambda t, x: -x), (4, 0), 0.5, scheme=wf.Euler(3)
)
RUNS = {
    "plain": (lambda seed: setting_a(REFLECTED).estimate(square, 2000, rng=seed), 4.25),
    "weighted": (
        lambda seed: wf.Simulation(
            FREE.domain, wf.BrownianMotion((0.5, 0)), (0, 0), 1, scheme="girsanov"
        ).estimate(lambda s: s.x, 2000, rng=seed),
        0.5,
    ),
    "tolerance": (
        lambda seed: setting_a(REFLECTED).estimate(square, 1e9, rng=seed, tolerance=0.0276),
        4.25,
    ),
    "extrapolated": (
        lambda seed: DECAYING.estimate(lambda s: s.x, 300, rng=seed, extrapolate=True),
        4 * np.exp(-0.5),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", RUNS)
def test_intervals_cover_at_the_right_rate(kind):
    run, exact = RUNS[kind]
    low, high = np.transpose([run(seed).confidence_interval() for seed in range(1000)])
    covered = np.count_nonzero((low <= exact) & (exact <= high))
    assert stats.binomtest(covered, 1000, 0.95).pvalue > P_VALUE
    narrowed = np.count_nonzero(abs((low + high) / 2 - exact) <= 0.75 * (high - low) / 2)
    assert stats.binomtest(narrowed, 1000, 0.95).pvalue < P_VALUE


def test_tolerance_stops_soon_after_it_is_met():
    estimate = FREE.estimate(lambda s: s.position * [1, 0.1], 1e12, rng=0, tolerance=0.002)
    assert 1.96 * estimate.standard_error.max() <= 0.002
    assert estimate.n < 1.3 * (1.96 / 0.002) ** 2


def test_tolerance_waits_for_a_rare_event():
    assert FREE.estimate(lambda s: s.x > 4.6, 1e8, rng=0, tolerance=1e-6).value > 0


def test_warning_when_n_runs_out():
    with pytest.warns(wf.AccuracyWarning, match="ran out") as caught:
        assert FREE.estimate(lambda s: s.x, 1000, rng=0, tolerance=1e-3).n == 1000
    assert caught[0].filename == __file__


@pytest.mark.slow_except("<lambda>1-5000", "<lambda>2-5000", "<lambda>0-5000", "<lambda>0-100000.0")
@pytest.mark.parametrize("n", [5000, 1e5, 1e6])
@pytest.mark.parametrize(
    "f", [lambda s: s.time, lambda s: 1e6 - s.time, lambda s: np.column_stack([s.side, s.time])]
)
def test_heavy_tail_warning(f, n):
    with pytest.warns(wf.AccuracyWarning, match="heavy-tailed"):
        wf.Simulation(wf.Quadrant(), PLAIN, (1, 1), wf.FirstExit()).estimate(f, n, rng=0)


@pytest.mark.slow_except("30", "500")
@pytest.mark.parametrize("n", [30, 500, 5000, 3e5])
def test_no_warning_on_ordinary_payoffs(n, recwarn):
    def payoffs(s):
        calls = [
            np.maximum(np.exp(sigma * s.x) - strike, 0)
            for sigma in (0.3, 1)
            for strike in (0, 1, 3, 20)
        ]
        return np.column_stack([s.x, s.x**4, s.x > 3.5, s.time, 100 * (s.x > 3.7) + s.y, *calls])

    for seed in range(10):
        FREE.estimate(payoffs, n, rng=seed)
    assert not recwarn.list


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (4.25031, 0.00114, "4.2503 ± 0.0022"),
        (123456.7, 800, "123500 ± 1600"),
        (3.21e-12, 1e-13, "3.21e-12 ± 2.0e-13"),
        (1.0, 0.0, "1 ± 0"),
        (np.array([1.0, 20.0]), np.array([0.1, 1.0]), "[1.00 ± 0.20, 20.0 ± 2.0]"),
    ],
)
def test_printing(value, error, text):
    assert str(wf.Estimate(value, error, 10, False)).startswith(f"{text}, approximate")


def test_printing_shows_the_bias_and_a_payoff_that_never_varied():
    assert "a bias of +0.25 removed" in str(wf.Estimate(1.0, 0.1, 10, False, bias=0.2512))
    assert "rare events" in str(FREE.estimate(lambda s: s.exited, 100))


def test_printing_names_the_method():
    simulation = setting_a()
    for text in (str(simulation), repr(simulation.estimate(square, 10))):
        assert all(word in text for word in ("BridgeSampler()", "Exact()", "exact sampling"))


@pytest.mark.slow_except("1e+300-options2", "1e-300-options0")
@pytest.mark.parametrize("options", [{}, {"qmc": True}, {"extrapolate": True}])
@pytest.mark.parametrize("size", [1e170, 1e-170, 1e300, 1e-300])
def test_the_size_of_a_payoff_changes_nothing(size, options):
    simulation = attrs.evolve(DECAYING, scheme=wf.Euler(40))
    unit, scaled = (
        simulation.estimate(lambda s, c=c: c * s.x, 2**14, rng=0, **options) for c in (1, size)
    )
    for name in ("value", "standard_error", "residual_bias"):
        assert getattr(scaled, name) / size == pytest.approx(getattr(unit, name), rel=1e-6)
    assert "95% interval" in str(scaled)


def test_an_estimate_serves_as_a_number():
    one, two = wf.Estimate(4.25031, 0.1, 9, True), wf.Estimate(np.array([1, 2.5]), 0.1, 9, True)
    assert (float(one), f"{one:.3f}", f"{one}") == (4.25031, "4.250", str(one))
    assert f"{two:.1f}" == "[1.0, 2.5]"
    with pytest.raises(TypeError, match="has 2 values"):
        float(two)


def test_samples_can_be_picked_from():
    record = {"at": wf.At([0.5])}
    ends = wf.Simulation(wf.Quadrant(), wf.Watched(PLAIN), [(1, 1), (2, 1)], 1, record=record)
    ends = ends.sample(50, rng=0)
    for paths in (ends.survival == 0, [7, 3], slice(1, None, 2), [], ends.x > 99):
        for name, column in ends[paths].columns().items():
            np.testing.assert_array_equal(column, ends.columns()[name][paths])
        np.testing.assert_array_equal(ends[paths].recorded["at"], ends.recorded["at"][paths])
    assert ends[3].x.tolist() == [ends.x[3]]
    with pytest.raises(TypeError, match=r"columns\(\)"):
        ends["x"]
    with pytest.raises(ValueError, match="not known"):
        setting_a(sampler="conditional").sample(5)[:2].time  # noqa: B018


def test_no_public_class_prints_a_private_field():
    assert repr(setting_a().law()).startswith("Law(domain=Wedge(")
    for kind in filter(attrs.has, (getattr(wf, name) for name in wf.__all__)):
        if "attrs generated" in kind.__repr__.__code__.co_filename:
            assert not [each for each in attrs.fields(kind) if each.repr and each.name[0] == "_"]
