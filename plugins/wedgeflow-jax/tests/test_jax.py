"""The JAX function against `Law`, which is told each trial's own box, and against differences."""

import doctest
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support.scores import slope

import wedgeflow as wf
import wedgeflow_jax
from wedgeflow_jax import _callback, log_likelihood

INF, NAN = np.inf, np.nan
TIME = np.array([0.4, 0.7, 1.1, 0.9])
PAIR = np.array([[1.2, -0.4], [-0.4, 0.8]])
MIXED = np.array([[1.2, 0, 0.3], [0, 0.7, 0], [0.3, 0, 1]])
MODELS = {
    "pair": ([0, 1, 1, -1], {"drift": [2, 1], "high": [1, 1.3], "covariance": PAIR}),
    "interval": ([0, 1, 1, -1], {"drift": [0.5], "low": [-1], "high": [1.5], "covariance": [[2]]}),
    "independent": ([0, 3, 2, -1], {"drift": [1, 0, 2, -1], "high": [1, 2, 1.5, 1]}),
    "mixed": (
        [0, 1, 4, 5],
        {"drift": [0, 1, 2], "low": [-1, -2, -INF], "high": [INF, 1, 1], "covariance": MIXED},
    ),
    "free": ([0, 0, 0, -1], {"drift": [1, 1], "high": [1, INF], "covariance": PAIR}),
}


@pytest.fixture(autouse=True)
def double():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


def by_law(time, side, drift, high, low=None, start=None, covariance=None):
    start = np.zeros(len(high)) if start is None else start
    law = wf.Law(wf.Box(low, high), wf.BrownianMotion(drift, covariance), start, 1.0)
    return law.log_likelihood(time, side)


def with_rows(model, count):
    """Every argument, with a copy for each trial."""
    size = len(model["high"])
    whole = {"start": np.zeros(size), "covariance": np.eye(size), **model}
    return {name: np.array([each] * count, float) for name, each in whole.items()}


@jax.jit
def values_and_gradients(side, arguments):
    values, pull = jax.vjp(lambda given: log_likelihood(side=side, **given), arguments)
    return values, pull(jnp.ones_like(values))[0]


@pytest.mark.slow_except("pair", "interval", "free", "independent")
@pytest.mark.parametrize("name", MODELS)
def test_rows_of_every_argument(name):
    (side, model), rng = MODELS[name], np.random.default_rng(0)
    rows = {
        k: v * rng.uniform(0.8, 1.2, (4,) + (1,) * (v.ndim - 1))
        for k, v in with_rows(model, 4).items()
    }
    rows |= {"time": TIME, "start": rng.uniform(-0.3, 0.3, rows["start"].shape)}

    def expected(**changed):
        given = rows | changed
        return np.array(
            [by_law(side=side[i], **{k: v[i] for k, v in given.items()}) for i in range(4)]
        )

    values, gradients = jax.tree.map(np.asarray, values_and_gradients(np.array(side), rows))
    np.testing.assert_allclose(values, expected(), rtol=1e-9)
    for key, value in rows.items():
        step = rng.normal(size=value.shape)
        if key == "covariance":  # only the mixed model would leave the closed forms
            step = (step + step.swapaxes(1, 2)) * (value != 0)
        change = np.subtract(*(expected(**{key: value + h * step}) for h in (1e-5, -1e-5))) / 2e-5
        found = (gradients[key] * step).reshape(4, -1).sum(axis=1)
        np.testing.assert_allclose(found, change, rtol=1e-5, atol=1e-6, err_msg=key)


def race(parameters, time=TIME):
    gain, threshold, rho, delay = parameters
    drift = 1 + gain * np.array([[0.1, -0.1], [0, 0], [0.2, -0.2], [0.3, -0.3]], np.float32)
    options = {"drift": drift, "high": threshold, "covariance": [[1, rho], [rho, 1]]}
    return log_likelihood(time - delay, [0, 1, 0, 1], **options)


@pytest.mark.parametrize("rho", [0, -0.7])
def test_shared_parameters_in_both_modes(rho):
    point = np.array([5, 1.2, rho, 0.1])
    expected = [slope(lambda h, axis=axis: compiled(point + h * axis), 1e-3) for axis in np.eye(4)]
    np.testing.assert_allclose(forward(point).T, expected, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(reverse(point).T, expected, rtol=1e-6, atol=1e-8)


compiled, forward, reverse = jax.jit(race), jax.jit(jax.jacfwd(race)), jax.jit(jax.jacrev(race))


def test_nested_maps_make_one_call_and_a_value_needs_no_score(monkeypatch):
    points = np.array([[5, 1.2, -0.4, 0.1], [3, 1, 0.5, 0.2], [3, 1, 1.5, 0.2]])
    times, calls, evaluate = np.array([TIME, TIME + 0.3]), [], _callback.evaluate
    expected = [[[f(p, t) for p in points] for t in times] for f in (compiled, reverse)]

    def noted(trials, names, results):
        calls.append(names)
        evaluate(trials, names, results)

    monkeypatch.setattr(_callback, "evaluate", noted)
    for function, wanted in zip((race, jax.jacrev(race)), expected, strict=True):
        mapped = jax.jit(jax.vmap(jax.vmap(function, (0, None)), (None, 0)))
        np.testing.assert_allclose(mapped(points, times), wanted, rtol=1e-9, atol=1e-12)
    assert calls == [(), ("time", "drift", "high", "covariance")]


@pytest.mark.slow
def test_the_callback_of_other_devices(monkeypatch):
    points = np.array([[5, 1.2, -0.4, 0.1], [3, 1, 0.5, 0.2]])
    expected = [reverse(point) for point in points]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.delattr(_callback, "buffer_callback")
    found = jax.jit(jax.vmap(jax.jacrev(lambda point: race(point))))(points)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("has_double", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_single_precision(has_double):
    point = np.array([5, 1.25, -0.5, 0.125])
    expected = np.asarray(reverse(point))
    jax.config.update("jax_enable_x64", has_double)
    single = point.astype(np.float32), TIME.astype(np.float32)
    assert compiled(*single).dtype == np.float32
    np.testing.assert_allclose(reverse(*single), expected, rtol=1e-4, atol=1e-5)
    # The first value overflows; only the derivative of the second does.
    early = np.array([1e-37, 1e-25, 1, 1], np.float32)
    far = np.array([5, 100, -0.5, 0], np.float32)
    assert np.isneginf(compiled(far, early)).tolist() == [True, False, False, False]
    assert np.isfinite(reverse(far, early)).all()


def test_ordinary_input():
    expected = by_law([1, 2], [0, 1], (2, 1), (1, 1))
    time, side = pd.Series([1, 2]), np.array([False, True])
    found = log_likelihood(time, side, drift=pd.DataFrame([[2, 1]] * 2), high=(1, 1), covariance=1)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert log_likelihood([], [], drift=(2, 1), high=1).shape == (0,)


def test_how_shapes_are_read():
    def check(expected, time=TIME, **model):
        found = jax.jit(lambda: log_likelihood(time, 1, **model))()
        assert found.shape == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-9)

    each = np.array([0.5, 1, 1.5, 2])
    interval = by_law(TIME, 1, each[:, None], [1], [-1], covariance=each[:, None, None])
    check(interval, drift=each, low=-1, high=1, covariance=each)
    check(interval, drift=each[:, None], low=[-1], high=[1], covariance=each[:, None, None])
    thresholds = [by_law(t, 1, (2, 1), (a, a)) for t, a in zip(TIME, each, strict=True)]
    check(np.array(thresholds), drift=(2, 1), high=each[:, None])
    check(by_law(TIME, 1, (2, 1), (1, 1), (-1, -1)), drift=[[2, 1]], low=-1, high=1)
    check(by_law(0.5, 1, (2, 2), (1, 1), covariance=3), 0.5, drift=2, high=(1, 1), covariance=3)
    grid = by_law(TIME[:, None], 1, [[2, 1], [0, 1], [1, 1]], (1, 1))
    check(grid, TIME[:, None], drift=[[2, 1], [0, 1], [1, 1]], high=1)


def test_trials_may_differ_in_their_walls_and_their_pair():
    rows = with_rows({"drift": [1, 2, 0.5], "high": [1, 1.2, 0.9]}, 4)
    rows["high"][1, 2] = INF
    rows["covariance"][[0, 0, 2, 2], [0, 1, 1, 2], [1, 0, 2, 1]] = 0.4
    expected = [by_law(t, 0, **{k: v[i] for k, v in rows.items()}) for i, t in enumerate(TIME)]
    np.testing.assert_allclose(log_likelihood(TIME, 0, **rows), expected, rtol=1e-9)


@pytest.mark.parametrize("far", [1e5, 1e12, 1e30])
def test_a_remote_wall_costs_no_digits(far):
    race = {"drift": (1, 1), "covariance": PAIR}
    for side in (1, -1):
        found = log_likelihood(TIME, side, high=(far, 1), **race)
        np.testing.assert_allclose(found, by_law(TIME, side, high=(INF, 1), **race), rtol=1e-10)
        found = log_likelihood(TIME, side, drift=1, low=-far, high=1)
        np.testing.assert_allclose(found, by_law(TIME, side, [1], [1], [-INF]), rtol=1e-10)
    reached = log_likelihood(TIME, 0, drift=0, low=-1e5, high=1)
    np.testing.assert_allclose(reached, by_law(TIME, 0, [0], [1], [-1e5]), rtol=1e-9)


FAULTS = [
    *(("time", bad) for bad in (0, -1, NAN, INF, -INF)),
    *((name, bad) for name in ("drift", "start", "covariance") for bad in (NAN, INF, -INF, 1e200)),
    *(("high", bad) for bad in (NAN, -INF, 1e200, -5, -0.5, 0)),
    *(("low", bad) for bad in (NAN, INF, -1e200, 5, 0.5)),
    *(("covariance", bad) for bad in (0, -1, 1e-250)),
    ("start", 3),
]
MATRICES = [[1, 1], [1, 1]], [[1, 2], [2, 1]], [[1, 0], [-0.5, 0.9]], [[1, 0], [0, 1e-60]]


@pytest.mark.slow_except("pair")
@pytest.mark.parametrize("name", ["pair", "interval", "mixed"])
def test_invalid_trials_are_rejected_alone(name):
    (side, model), count = MODELS[name], len(FAULTS) + len(MATRICES) + 1
    rows, side = with_rows(model, count) | {"time": np.full(count, 0.6)}, np.full(count, side[1])
    good, expected = jax.tree.map(np.asarray, values_and_gradients(side, rows))
    bad = np.zeros(count, bool)
    for i, (key, value) in enumerate(FAULTS):
        if key in rows:
            rows[key].reshape(count, -1)[i, -1], bad[i] = value, True
    if name == "pair":
        rows["covariance"][len(FAULTS) : -1], bad[len(FAULTS) : -1] = MATRICES, True
    values, gradients = values_and_gradients(side, rows)
    assert np.isfinite(good).all()
    np.testing.assert_allclose(values, np.where(bad, -INF, good), rtol=1e-12)
    for key, found in gradients.items():
        np.testing.assert_allclose(found.T, np.where(bad, 0, expected[key].T), 1e-9, 1e-12)


def test_an_invalid_shared_parameter_and_its_tangent():
    def total(variance):
        return log_likelihood(TIME, [0, 1, 0, -1], drift=(1, 1), high=jnp.sqrt(variance)).sum()

    assert jax.jit(lambda x: jax.jvp(total, (x,), (1.0,)))(-1.0) == (-INF, 0)


def test_a_trial_censored_before_it_began_is_certain():
    found = log_likelihood([-0.1, 0, -0.1, -0.1], -1, drift=(1, 1), high=[[1], [1], [1], [-1]])
    assert found.tolist() == [0, 0, 0, -INF]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"drift": np.ones((3, 2))}, r"number of trials.*time \(4,\).*drift \(3, 2\)"),
        ({"drift": np.ones((2, 4))}, "disagree on the dimension"),
        ({"high": TIME}, "disagree on the dimension.*pass a column"),
        ({"drift": TIME, "high": 1}, "could hold the trials or the coordinates"),
        ({"time": np.ones(50), "drift": 1, "high": np.ones(50)}, "could hold the trials"),
        ({"covariance": [1, 2]}, "d×d matrix"),
        ({"side": 2}, "side must be from 0 to 1, or -1"),
        ({"side": 0.5}, "side must be"),
        ({"low": -1, "covariance": PAIR}, "no closed form"),
        ({"drift": 1, "high": 1, "covariance": 0.5 + np.eye(3)}, "no closed form"),
    ],
)
def test_mistakes_are_errors(changed, message):
    with pytest.raises(ValueError, match=message):
        log_likelihood(**{"time": TIME, "side": 0, "drift": (1, 1), "high": (1, 1)} | changed)


@pytest.mark.parametrize("drift", ["fast", None, 1j])
def test_what_is_no_number(drift):
    with pytest.raises(TypeError, match="drift must be an array of real numbers"):
        log_likelihood(TIME, 0, drift=drift, high=1)


def test_compiled_code_names_a_model_with_no_closed_form():
    function = jax.jit(lambda c: log_likelihood(TIME, 0, drift=1, high=1, covariance=c))
    with pytest.raises(jax.errors.JaxRuntimeError, match="no closed form"):
        function(0.5 + np.eye(3)).block_until_ready()


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_are_refused(outer):
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        jax.jit(outer(jax.jacrev(race)))(np.array([5, 1.2, 0, 0.1]))


def test_the_docstring():
    assert tuple(doctest.testmod(wedgeflow_jax)) == (0, 2)


@pytest.mark.slow
def test_wedgeflow_never_imports_jax():
    code = "import sys, wedgeflow; list(wedgeflow.registry.solvers); print(*sys.modules)"
    assert "jax" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
