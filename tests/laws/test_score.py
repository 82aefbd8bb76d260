"""The gradient of the likelihood, against differences, mpmath, and its own mean of zero."""

import dataclasses
import itertools
import pickle

import attrs
import numpy as np
import pytest
from scipy import stats
from support.exits import precise_exit_logpdf, random_exits, series_digits
from support.oracle import Case
from support.scores import (
    NAMES,
    Trials,
    assert_close,
    changes_of,
    differenced,
    in_wedge,
    predicted,
    race,
    slope,
    worst_errors,
)

import wedgeflow as wf
from wedgeflow.laws import side_exit, terms

INF = np.inf
SKEWED = np.array([[1, 0.3], [0.3, 2]])
RACE = race(-0.3, (1, 0.7), (1.1, 0.9))
THREE = Trials(wf.Box(high=(1, 1.2, 0.8)), (0, 0.1, 0.2), (1, -0.5, 2), np.diag([1, 2, 0.5]))
GROUPS = Trials(  # a wedge, an interval, and a coordinate with no wall
    wf.Box((-INF, -1, -INF, -INF), (1, 1.2, 0.8, INF)),
    (0, 0.1, 0.2, 0),
    (1, -0.5, 2, 0),
    np.array([[1, 0, 0.3, 0.1], [0, 2, 0, 0.1], [0.3, 0, 1, 0.1], [0.1, 0.1, 0.1, 1]]),
)


def slow(*values):
    return [pytest.param(each, marks=pytest.mark.slow) for each in values]


def interval(drift, *mirrors, start=0.3):
    return Trials(wf.Box(-1, 1), (start,), (drift,), [[1.3]], mirrors)


def assert_differences(trials, sides, times=(0.03, 0.2, 0.6, 1.2, 4), step=2e-3):
    time, side = np.array(list(itertools.product(times, sides))).T
    assert_close(trials.law().score(time, side), differenced(trials, time, side, step))


@pytest.mark.slow_except("0", "0.5")
@pytest.mark.parametrize(
    "correlation",
    [0, 1e-9, -0.5, -0.5 - 1e-9, 0.5, -0.99, -0.9999, 0.99, *slow(-1e-14, -0.5 + 1e-5, 0.3, -0.9)],
)
def test_a_race_against_differences(correlation):
    assert_differences(race(correlation, (1, 0.7), (1.1, 0.9)), [0, 1])


@pytest.mark.parametrize("correlation", [0, *slow(-0.5, 1e-9, 0.6, -0.9, -0.9999, 0.99)])
def test_censored_trials_against_differences(correlation):
    assert_differences(race(correlation, (1, 0.7), (1.1, 0.9)), [-1], times=(0.2, 1.2, 6))


def test_a_race_that_is_nearly_one_accumulator():
    assert_differences(race(0.9999, (1, 0.7), (1.1, 0.9)), [0, 1], step=5e-4)


@pytest.mark.slow_except("5.5")
@pytest.mark.parametrize("angle", [0.4, 5.5, *slow(np.pi / 3, 2, 4)])
def test_a_wedge_against_differences(angle):
    wedge = wf.Wedge(angle, apex=(1, 2), rotation=0.3, clockwise=True)
    start = wedge.apex + wf.polar(1.2, 0.3 - 0.7 * angle)
    assert_differences(Trials(wedge, start, (0.3, -0.5), SKEWED), [0, 1])


@pytest.mark.slow_except("()-0.8", "(0,)--0.65")
@pytest.mark.parametrize("drift", [0.8, -0.65, *slow(0, -0.66, -3, -12, 4, 15)])
@pytest.mark.parametrize("mirrors", [(), (0,), (1,)], ids=str)
def test_an_interval_against_differences(drift, mirrors):
    """With a drift of −0.65 towards a mirror, the first mode is a straight line."""
    assert_differences(interval(drift, *mirrors), sorted({-1, 0, 1} - set(mirrors)))


@pytest.mark.parametrize("drift", [0, 3, -40])
def test_a_half_line_against_differences(drift):
    assert_differences(Trials(wf.Box(high=1), (0.3,), (drift,), [[1.3]]), [0, -1], step=5e-4)


@pytest.mark.parametrize("side", [0, *slow(1, 2, -1)])
def test_independent_accumulators_and_their_correlations(side):
    """The differences go through the wedge that a correlation makes of two of them."""
    assert_differences(THREE, [side], times=(0.1, 0.8))
    assert np.abs(THREE.law().score(0.8, side).covariance).min() > 1e-3


@pytest.mark.slow
def test_groups_of_every_kind():
    assert_differences(GROUPS, [1, 4, 6, -1])


def test_coordinates_that_are_not_the_axes():
    domain, matrix = THREE.domain, np.array([[1, 0.3, 0], [0, 1, -0.4], [0.2, 0, 2]])
    covariance = matrix @ THREE.covariance @ matrix.T
    image = Trials(
        domain.transformed(matrix), matrix @ THREE.start, matrix @ THREE.drift, covariance
    )
    found, known = (each.law().score([0.3, 0.8], [1, -1]) for each in (image, THREE))
    np.testing.assert_allclose(found.drift @ matrix, known.drift, rtol=1e-10)
    np.testing.assert_allclose(matrix.T @ found.covariance @ matrix, known.covariance, rtol=1e-9)
    np.testing.assert_allclose(found.sides @ image.domain.normals, found.start, rtol=1e-10)


@pytest.mark.parametrize("n", [40, *slow(1500)])
def test_the_links_of_half_lines_agree_with_the_wedge(n):
    """A third wall far away turns an uncorrelated quadrant into three half-lines."""
    rng = np.random.default_rng(n)
    start, t = 10 ** rng.uniform(-2.5, 0.7, (n, 2)), 10 ** rng.uniform(-1.5, 1.5, n)
    drift, side = (
        rng.normal(size=(n, 2)) * 10 ** rng.uniform(-1, 0.8, (n, 1)),
        rng.integers(-1, 2, n),
    )
    t[(side < 0) & (drift > 0).all(axis=1)] = INF
    plane = Trials(wf.Box((0, 0)), start, drift, np.eye(2)).law().score(t, side)
    start, drift = (np.column_stack([each, np.full(n, 9)]) for each in (start, drift))
    space = Trials(wf.Box((0, 0, 0)), start, drift, np.eye(3)).law().score(t, side)
    np.testing.assert_allclose(space.covariance[:, :2, :2], plane.covariance, 1e-7, 1e-7)


def assert_slopes(case, side, value):
    score = in_wedge(case).law().score(case.horizon, side)
    # The likelihood is as sharp as the start is far from the apex, in standard deviations.
    sharpness = case.r0 / case.horizon**0.5 + np.hypot(*case.drift) * case.horizon**0.5
    gap = min(case.theta0, case.alpha - case.theta0)
    # Differences magnify the value's rounding. Only side 0 has digits however near the start is.
    is_exact = side == 0 and gap == case.theta0
    rounding = 1e-11 + 1e-15 * abs(score.value) + (not is_exact) * 1e-15 * case.alpha / gap
    for name, change in changes_of(case).items():
        step = 0.02 / (1 + sharpness * (min(gap, 1) if name == "angle" else 1))
        found, size = predicted(score, case, change)
        expected = slope(lambda h, change=change: value(change(h)), step)
        allowed = 1e-7 * (1 + abs(expected)) + 1e-11 * size + rounding / step
        assert abs(found - expected) <= allowed, (name, case)


@pytest.mark.parametrize(
    "case",
    [
        *slow(Case(np.pi / 3, 1.0, 0.4, 1.5, (-0.5, 0.3))),
        *slow(Case(np.pi / 2, 1.5, 0.5, 1, (0.2, -0.4)), Case(0.1, 3, 0.03, 2, (-1, 0.2))),
        *slow(Case(4.5, 1.0, 3.5, 1, (0.5, 0.5)), Case(2.0, 1.5, 2 - 1e-6, 1, (0.3, 0))),
        *slow(*(c for c in random_exits(24, seed=3) if series_digits(c) < 60 and c.alpha > 0.05)),
    ],
    ids=lambda case: f"{case.alpha:.3g}",
)
def test_against_mpmath(case):
    assert_slopes(case, 0, precise_exit_logpdf)


@pytest.mark.slow_except("3-0")
@pytest.mark.parametrize(
    ("n", "side"),
    [
        (3, 0),
        (3, 1),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in ((80, 0), (80, 1), (20, -1))),
    ],
)
def test_hard_cases_against_differences(n, side):
    for case in random_exits(n, seed=n + side):
        assert_slopes(case, side, lambda c: in_wedge(c).law().log_likelihood(c.horizon, side))


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1e-7, 1e-13])
def test_a_start_beside_its_side(gap):
    case = Case(1.2, 3.0, gap, 0.5, (0.4, -0.3))
    for side in (0, 1) if gap > 1e-8 else (0,):
        assert_slopes(case, side, lambda c, s=side: in_wedge(c).law().log_likelihood(c.horizon, s))


@pytest.mark.slow_except("100")
@pytest.mark.parametrize("t", [100, INF])
def test_survivors_that_mostly_never_end(t):
    trials = race(-0.95, (-0.1, -0.01))
    assert trials.law().survival(t) < 1e-4
    found, expected = trials.law().score([t], -1), differenced(trials, [min(t, 1e6)], -1, 5e-4)
    assert_close(found, expected)


def test_without_the_diffraction_the_correlation_would_be_wrong(monkeypatch):
    """At a correlation of 0 that term adds nothing to the value, so only the score can tell."""
    diffraction, expected = terms._diffraction, differenced(race(0), [0.8], 0)
    monkeypatch.setattr(
        terms,
        "_diffraction",
        lambda *a: diffraction(*a)._replace(weights=0 * diffraction(*a).weights),
    )
    errors = worst_errors(race(0).law().score([0.8], 0), expected)
    assert errors["drift"] < 1e-10 < 1e-3 < errors["covariance"]


@pytest.mark.slow_except("-0.97", "0.8", "interval", "floor")
@pytest.mark.parametrize(
    "trials",
    [
        race(0, (1, 0.3)),
        race(-0.5, (1, 0.3)),
        race(-0.97),
        race(0.8),
        interval(0.5),
        interval(0.5, 0),
        THREE,
    ],
    ids=["0", "-0.5", "-0.97", "0.8", "interval", "floor", "three"],
)
def test_the_score_has_mean_zero(trials):
    law, n = trials.law(), 10_000
    options = {"scheme": wf.Euler(steps=100)} if trials.mirrors else {}
    ends = wf.Simulation(law._domain, law._process, trials.start, 1.0, **options).sample(n, rng=0)

    def largest_z(trials):
        score = trials.law().score(np.where(ends.exited, ends.time, 1), ends.side)
        table = np.hstack([getattr(score, name).reshape(n, -1) for name in NAMES[2:]])
        return np.max(np.abs(table.mean(axis=0)) / table.std(axis=0)) * n**0.5

    assert largest_z(trials) < 4.5
    assert largest_z(dataclasses.replace(trials, drift=np.add(trials.drift, 0.15))) > 4.5


@pytest.mark.parametrize(
    "trials", [RACE, interval(0.5), interval(-1, 0), THREE], ids=lambda t: str(len(t.start))
)
def test_rows_are_trials_of_their_own(trials):
    rng, size = np.random.default_rng(0), len(trials.start)
    changes = {
        "start": trials.start + rng.uniform(-0.2, 0.2, (4, size)),
        "drift": trials.drift + rng.normal(size=(4, size)),
        "covariance": trials.covariance * rng.uniform(0.5, 2, (4, 1, 1)) ** np.eye(size),
    }
    time, side = np.array([[0.05], [0.9]]), np.array([1, -1, 1, -1])
    whole = dataclasses.replace(trials, **changes).law().score(time, side)
    assert whole.covariance.shape == (2, 4, size, size)
    for row in range(4):
        alone = dataclasses.replace(trials, **{name: each[row] for name, each in changes.items()})
        part = wf.Score(*(getattr(whole, name)[:, row] for name in NAMES))
        assert_close(part, alone.law().score(time[:, 0], side[row]), 1e-10)


@pytest.mark.parametrize(
    "trials", [RACE, interval(0.5), interval(-1, 0), THREE], ids=lambda t: str(len(t.start))
)
def test_trials_that_cannot_happen_have_no_gradient(trials):
    time, side = [0, -1, -INF, INF, 0, -1], [1, 1, 1, 1, -1, -1]
    on_a_side = dataclasses.replace(trials, start=trials.domain.high)
    for score, values in (
        (trials.law().score(time, side), [-INF] * 4 + [0, 0]),
        (on_a_side.law().score(0.5, [1, -1]), [-INF, -INF]),
        (trials.law().score([INF], -1), [-INF]),
    ):
        assert score.value.tolist() == values
        assert not any(getattr(score, name).any() for name in NAMES[1:])


@pytest.mark.parametrize(
    "trials",
    [
        RACE,
        race(0.7, (-30, 50)),
        race(-0.9999, (0, 0)),
        interval(40),
        interval(-40, 0),
        interval(40, 0),
        THREE,
    ],
    ids=range(7),
)
def test_extreme_times_give_no_nan(trials):
    time, law = (
        10.0 ** np.array([[-300], [-100], [-12], [-4], [4], [12], [100], [300]]),
        trials.law(),
    )
    score = law.score(time, [1, -1])
    np.testing.assert_allclose(score.value, law.log_likelihood(time, [1, -1]), rtol=1e-9)
    assert not any(np.isnan(getattr(score, name)).any() for name in NAMES)


def test_shapes_and_odd_domains():
    one, none = RACE.law().score(0.5, 0), RACE.law().score([], 0)
    assert [np.shape(getattr(one, name)) for name in NAMES] == [(), (), (2,), (2,), (2, 2), (2,)]
    assert none.covariance.shape == (0, 2, 2)
    assert pickle.loads(pickle.dumps(one)) == one != attrs.evolve(one, time=0)
    walled = dataclasses.replace(RACE, domain=wf.Box(-INF, RACE.domain.high)).law().score(0.5, 2)
    assert walled.sides.tolist() == [0, 0, *one.sides]
    with pytest.warns(wf.AccuracyWarning, match="Side 0 reflects"):
        confined = interval(1, 0, 1).law().score(0.5, [-1, 0])
    assert confined.value.tolist() == [0, -INF]
    assert not confined.drift.any()
    flat = Trials(wf.Wedge(np.pi), (0.3, 1), (0.2, -1), SKEWED).law().score(0.5, [0, -1])
    np.testing.assert_allclose(flat.sides, flat.start[:, [1, 1]] / 2)
    with pytest.raises(ValueError, match="side must be 0 or 1, or -1"):
        RACE.law().score(0.5, 2)


@pytest.mark.parametrize("correlation", [-0.9999, -0.999, -0.99, -0.9, -0.5, 0.3, 0.9999])
def test_no_race_falls_to_the_adaptive_integral(correlation, monkeypatch):
    """That integral costs a hundred times the other methods."""
    monkeypatch.setattr(side_exit, "log_radial", None)
    rng, n = np.random.default_rng(0), 1000
    start, t = -(10 ** rng.uniform(-1.3, 0.7, (n, 2))), 10 ** rng.uniform(-2, 1, n)
    drift = rng.normal(1, 3, (n, 2)) * rng.choice([0.1, 1, 3], (n, 1))
    trials = dataclasses.replace(race(correlation, drift, (0, 0)), start=start)
    assert np.isfinite(trials.law().score(t, rng.integers(0, 2, n)).covariance).all()


def test_a_wall_so_remote_that_it_would_hide_the_other_is_refused():
    with pytest.raises(ValueError, match="so far away that rounding hides"):
        race(0.3, thresholds=(1e18, 1)).law()
    assert race(0, thresholds=(1e18, 1)).law().score(0.5, 1).drift.tolist() == [0, 0.5]


@pytest.mark.parametrize("ratio", [3e14, 1e15, 1e18, 1e40])
@pytest.mark.parametrize("near", [0, 1])
def test_a_race_between_very_unequal_distances_is_right_or_refused(ratio, near):
    """One accumulator has so little noise that it never finishes, so the other's law is left."""
    deviations = np.roll([1, 1 / ratio], near)

    def law(correlation, dimension=2):
        covariance = np.eye(dimension)
        covariance[:2, :2] = np.outer(deviations, deviations) * [[1, correlation], [correlation, 1]]
        motion = wf.BrownianMotion(np.zeros(dimension), covariance)
        return wf.Law(wf.Box(high=np.ones(dimension)), motion, np.zeros(dimension), INF)

    found = law(0).log_likelihood(0.5, [near, -1, 1 - near])
    expected = [stats.levy.logpdf(0.5), stats.levy.logsf(0.5), -(ratio**2)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    for dimension in (2, 3):
        with pytest.raises(ValueError, match=r"closer to one side .* never met to np\.inf"):
            law(0.5, dimension).log_likelihood(0.5, [0, 1, -1])


def test_a_start_that_rounding_puts_beside_a_side_has_a_score():
    trials = Trials(wf.Box(high=(0, 0)), (-1, -1), (0, 0), np.diag([1e-28, 1]))
    assert np.isfinite(trials.law().score(1.0, [0, 1]).drift).all()


@pytest.mark.parametrize("angle", [1.2, 2.9, 4.5])
def test_the_drifts_score_settles_as_the_start_nears_the_other_side(angle):
    """The sum cancels there, though this derivative has a limit that the start hardly moves."""
    near, nearer = (
        in_wedge(Case(angle, 6.0, gap, 0.5, (0.4, -0.3))).law().score(0.5, 1).drift
        for gap in (1e-9, 1e-13)
    )
    np.testing.assert_allclose(nearer, near, rtol=1e-7)
