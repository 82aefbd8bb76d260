"""What was released keeps working: its calls, its subclasses and its pickles.

record.py recorded the folder v1 from commit d2832c4, and v2 from 90907c6. Neither is ever edited.
"""

import contextlib
import importlib
import json
import pickle
import subprocess
import sys
from functools import reduce
from pathlib import Path

import attrs
import numpy as np
import pytest

import wedgeflow as wf
from released import callbacks, record

RELEASES = sorted(Path(__file__).parent.glob("v*"))
OBJECTS = {
    f"{name} {release.name}": value
    for release in RELEASES
    for name, value in pickle.loads((release / "objects.pickle").read_bytes()).items()
}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def stored(kind):
    return [name for name in OBJECTS if name.startswith(kind)]


def load(name):
    data, facts = OBJECTS[name]
    return pickle.loads(data), facts


def breaks(old, new):
    """How a call that suited the old parameters could fail or change with the new ones."""
    now = {parameter[0]: (place, *parameter[1:]) for place, parameter in enumerate(new)}
    for place, (parameter, kind, default) in enumerate(old):
        if parameter not in now:
            yield f"{parameter} is gone"
            continue
        new_place, new_kind, new_default = now.pop(parameter)
        if new_kind != kind or (kind != "KEYWORD_ONLY" and new_place != place):
            yield f"{parameter} has moved"
        if default not in (None, new_default):
            yield f"{parameter} has another default"
    for each, (_, kind, default) in now.items():
        if default is None and not kind.startswith("VAR_"):
            yield f"{each} is required"


@each_release
def test_every_released_call_still_fits(release):
    faults = []
    for name, old in json.loads((release / "signatures.json").read_text()).items():
        module, path = name.split(":")
        value = reduce(getattr, path.split("."), importlib.import_module(module))
        if old is not None:
            faults += [f"{name}: {fault}" for fault in breaks(old, record.parameters(value))]
    assert not faults
    assert wf.Euler().steps == wf.TwoStep().steps == 100


@pytest.mark.parametrize(
    "changed", [lambda b, a=1: 0, lambda a, b=2: 0, lambda a: 0, lambda a, b=1, *, c: 0]
)
def test_a_changed_signature_is_noticed(changed):
    old = record.parameters(lambda a, b=1: 0)
    assert list(breaks(old, record.parameters(changed)))
    assert not list(breaks(old, record.parameters(lambda a, b=1, c=0, *, d=0: 0)))


@each_release
def test_subclasses_need_no_new_method(release):
    now = record.abstract_methods()
    for base, methods in json.loads((release / "abstract.json").read_text()).items():
        assert set(now[base]) <= set(methods)


@pytest.mark.slow
@each_release
def test_the_released_extension_guide_runs(release):
    command = [sys.executable, "-W", "error", release / "extending.txt"]
    assert subprocess.check_output(command, text=True).count("±") >= 2


@pytest.mark.parametrize("name", OBJECTS)
def test_pickles_open_whole(name):
    def assert_whole(value):
        for field in attrs.fields(type(value)) if attrs.has(type(value)) else []:
            with contextlib.suppress(ValueError):  # what a conditional sampler could not know
                assert_whole(getattr(value, field.name))

    value, _ = load(name)
    assert_whole(value)
    assert repr(pickle.loads(pickle.dumps(value))) == repr(value)


@pytest.mark.slow_except(
    "simulation-bridge v1",
    "simulation-bridge v2",
    "simulation-winding v1",
    "simulation-numba v1",
    "simulation-ou v1",
    "simulation-polygon v1",
    "simulation-pieces v2",
    "simulation-jumps v2",
    "simulation-numba-any v2",
)
@pytest.mark.parametrize("name", stored("simulation"))
def test_simulations_run_with_the_same_law(name):
    simulation, (mean, error, exact) = load(name)
    name, release = name.removeprefix("simulation-").split()
    assert simulation == record.simulations()[name]
    assert simulation.exact == attrs.evolve(simulation).exact == exact
    f = callbacks.payoff if release == "v1" else callbacks.whole_payoff
    estimate = record.estimated(simulation, f, rng=1)
    assert abs(estimate.value - mean) < 4.5 * np.hypot(error, estimate.standard_error)


@pytest.mark.parametrize("name", stored("samples"))
def test_samples_keep_their_columns(name):
    samples, columns = load(name)
    assert list(samples.columns()) == list(columns)
    if "time" in columns:
        assert {"position", "time", "side", "weight"} <= set(attrs.asdict(samples, recurse=False))
    for column, values in samples.columns().items():
        np.testing.assert_allclose(values, columns[column], rtol=1e-14)


@pytest.mark.parametrize("name", stored("estimate"))
def test_estimates_keep_their_fields(name):
    estimate, fields = load(name)
    assert {field: np.asarray(getattr(estimate, field)).tolist() for field in fields} == fields
    assert np.all(estimate.confidence_interval().low < estimate.value)
    assert "±" in str(estimate)


@pytest.mark.parametrize("name", stored("law"))
def test_laws_give_the_same_values(name):
    law, values = load(name)
    np.testing.assert_allclose([law.pdf((1, 0.5)), law.survival(0.5)], values, rtol=1e-9)


@pytest.mark.parametrize("name", stored("stationary"))
def test_stationary_laws_give_the_same_values(name):
    law, values = load(name)
    found = [*law.mean(), law.pdf((1, 0.5)), law.sf(2, (1, 1)), len(law.rvs(9, 0))]
    np.testing.assert_allclose(found, values, rtol=1e-8)


@each_release
def test_a_stored_step_can_be_taken(release):
    step, problem = load(f"step {release.name}")[0], load(f"problem {release.name}")[0]
    for each in (step, problem.step(0.0, step.position, 0.1)):
        moved = wf.SkorokhodSampler().advance(each, np.random.default_rng(0))
        assert moved.local_time.shape == (3, 2)
