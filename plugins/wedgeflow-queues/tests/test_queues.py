"""Networks against known means, and what they refuse."""

import doctest
import pickle
from fractions import Fraction

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wedgeflow as wf
from wedgeflow_queues import Network, _network

TANDEM = [[0, 1], [0, 0]]
FEEDBACK = [[0, 0.8], [0.25, 0]]
LINE = np.eye(3, k=1)


def reference(load):
    """The network of docs/references.md, whose throughputs are 1.25 and 1."""
    services = np.array([1.25, 1]) / load
    return Network([1, 0], services, FEEDBACK, arrival_scv=2, service_scv=(0.5, 1.5))


@pytest.mark.parametrize(("load", "means"), [(0.9, (11.086, 11.906)), (0.7, (2.874, 3.087))])
def test_the_reference_network(load, means):
    network = reference(load)
    assert np.allclose(network.process.process.covariance, [[2.90625, -0.875], [-0.875, 2.1]])
    assert np.allclose([network.throughput, network.load], [(1.25, 1), (load, load)])
    steady = network.steady_state()
    assert np.allclose(steady.mean(), means, rtol=0, atol=5e-4)
    assert np.allclose(steady.local_time_rate, network.services - network.throughput)


@settings(max_examples=25)
@given(st.sampled_from([1, 2, 3, 7, 30]), st.integers(0, 2**32))
def test_jackson_networks_have_their_exact_means(size, seed):
    """Routing is sparse, and may lead a station back to itself. Rates differ a thousandfold."""
    rng = np.random.default_rng(seed)
    routing = rng.random((size, size)) * (rng.random((size, size)) < 0.5)
    routing *= rng.uniform(0, 0.98, (size, 1)) / routing.sum(axis=1, keepdims=True).clip(1e-9)
    arrivals, load = 10 ** rng.uniform(-2, 1, size), rng.uniform(0.3, 0.99, size)
    flow = np.linalg.solve(np.eye(size) - routing.T, arrivals)
    steady = Network(arrivals, flow / load, routing).steady_state()
    assert np.allclose(steady.mean(), load / (1 - load), rtol=1e-8, atol=0)


def test_one_station():
    """Kingman's heavy-traffic mean; and with a buffer, a truncated exponential's loss."""
    fixed = Network(0.9, 1, service_scv=0)
    assert fixed.domain == wf.Box(low=0)
    assert fixed.steady_state().mean() == pytest.approx([0.9 / 0.1 / 2])
    lost = Network(0.9, 1, buffers=20).steady_state().local_time_rate[1]
    assert lost == pytest.approx(0.1 / np.expm1(20 / 9))
    assert Network(0.45, 1, 0.5).steady_state().mean() == pytest.approx([9])


def test_an_overloaded_station_passes_on_only_what_it_can_serve():
    network = Network([3, 0], [2, 1.8], [[0, 0.8], [0.25, 0]], buffers=[10, None])
    assert np.allclose(network.throughput, [2, 1.6])
    # Station 1 would be overloaded too, if station 0 passed on all that it is offered.
    assert np.allclose(network.load, [3.4 / 2, 1.6 / 1.8])
    assert network.domain == wf.Box((0, 0), (10, np.inf))
    assert network.process.process.covariance[1][1] == pytest.approx(2 * 1.6)


def test_with_buffers_all_that_arrives_is_served_or_lost():
    network = attrs.evolve(reference(0.9), buffers=(12, 8))
    idle, lost = network.steady_state(solver="fem", rtol=1e-3).local_time_rate.reshape(2, 2)
    served = network.services - idle
    assert lost.min() > 0.02
    assert np.allclose(network.arrivals + served @ FEEDBACK, served + lost, rtol=1e-4)


def test_infinite_buffers_change_nothing_but_the_numbers_of_sides():
    for network in reference(0.8), Network([1, 0, 0], 2, LINE):
        steady, same = network.steady_state(), attrs.evolve(network, buffers=np.inf).steady_state()
        assert np.allclose(steady.mean(), same.mean())
        assert np.allclose(
            same.local_time_rate.reshape(2, -1), np.outer([1, 0], steady.local_time_rate)
        )


def test_a_network_with_no_formula_says_which_solver_to_name():
    with pytest.raises(ValueError, match='Pass solver="fem"'):
        Network([1, 0], 2, TANDEM, buffers=5).steady_state()
    bursty = Network([1, 0, 0], 2, LINE, arrival_scv=3)
    with pytest.raises(ValueError, match='Pass solver="long-run"'):
        bursty.steady_state()
    assert bursty.steady_state(solver=wf.LongRun(rng=0), rtol=0.1).rtol == 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"routing": [[0, 1, 0], [0.3, 0, 0.8], [0, 0, 0]]}, "For station 1 the sum is up to 1.1"),
        ({"routing": [[0, 0.5, 0], [0, 0, 1], [0, 1, 0]]}, "never leaves stations 1 and 2,"),
        ({"routing": [[0, 0.5, 0.4], [0, 0, 0], [0, 0, 1]]}, "never leaves station 2,"),
        ({"routing": np.full((3, 3), 1 / 3, np.float32)}, "never leaves stations 0, 1 and 2"),
        ({"routing": [[0, 1, 0], [0, 0, 0], [1, 0, 0]]}, "No work comes to station 2"),
        ({"routing": [[0, 1, 0], [0, 0, 1], [-0.1, 0, 0]]}, "routing.*station 2 has -0.1"),
        ({"routing": TANDEM}, "arrivals has 3 and routing has 2"),
        ({"routing": [0, 1, 0]}, "square matrix"),
        ({"routing": 0.5}, "3×3 matrix"),
        ({"arrivals": [1, -1, 0]}, "arrivals.*station 1 has -1"),
        ({"arrivals": []}, "one for each station"),
        ({"services": [2, 2, 0]}, "services must be positive.*station 2 has 0"),
        ({"services": [2, np.inf, 2]}, "finite; station 1 has inf"),
        ({"arrival_scv": [np.nan, 1, 1]}, "arrival_scv.*station 0 has nan"),
        ({"buffers": [5, 0, 5]}, "buffers must be positive.*station 1"),
        ({"service_scv": [1, 0, 0]}, "work at station 2,.*no randomness"),
    ],
)
def test_refusals_name_the_station(changes, message):
    with pytest.raises(ValueError, match=message):
        Network(**{"arrivals": [1, 0, 0], "services": 2, "routing": LINE} | changes)


@pytest.mark.parametrize("value", ["fast", None, [1, [2, 3]], 1j])
def test_rates_must_be_numbers(value):
    with pytest.raises(TypeError, match="services must be real numbers"):
        Network(1, value)


@pytest.mark.parametrize("solver", [None, "fem", "long-run"])
@pytest.mark.parametrize(("service", "load"), [(0.3, "1"), (0.24, "1.25")])
def test_a_load_of_one_has_no_steady_state_without_a_buffer(solver, service, load):
    network = Network([0.1, 0.2], [1, service], TANDEM, buffers=[5, np.inf])
    with pytest.raises(ValueError, match=rf"1 or more at station 1 \({load}\)"):
        network.steady_state(solver=solver)


def test_an_overloaded_network_can_still_be_simulated():
    """Station 0 fills at its excess rate, and station 1 sees only its departures."""
    network = Network([2, 0], [1, 2], TANDEM)
    run = wf.Simulation(network.domain, network.process, (50, 0), 20.0, scheme=wf.Euler(20))
    ends = run.sample(4000, rng=0).position
    assert np.all(np.abs(ends.mean(axis=0) - (70, 1)) < 4.5 * ends.std(axis=0) / 4000**0.5)


def test_ordinary_input_gives_one_value():
    network, names = Network([1, 0], [2, 2], [[0, 0.5], [0.25, 0]]), ["lathe", "mill"]
    routing = pd.DataFrame(network.routing, index=names, columns=names)
    assert network == Network(pd.Series([1, 0], names), 2, routing)
    assert network == Network(np.float32([1, 0]), (Fraction(2), 2), np.float32(network.routing))
    assert network == pickle.loads(pickle.dumps(network)) == eval(repr(network))
    assert hash(network) == hash(attrs.evolve(network))
    assert repr(network).endswith("# loads 0.571, 0.286")
    assert pickle.loads(pickle.dumps(network)).process == network.process
    with pytest.raises(ValueError, match="different orders"):
        Network(pd.Series({"mill": 0, "lathe": 1}), 2, routing)


def test_docstring_examples():
    failed, attempted = doctest.testmod(_network)
    assert (failed, attempted) == (0, 3)


def test_a_solvers_option_is_pointed_to_the_solver():
    with pytest.raises(TypeError, match=r"got sampler.*wf\.LongRun"):
        Network(0.9, 1).steady_state(solver="long-run", sampler="numba")
