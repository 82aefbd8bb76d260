"""The model against Ciw, which simulates the customers themselves.

Run as a script with a length of time, it prints both, from 20 batches of that length.
"""

import sys

import attrs
import numpy as np
import pytest
from scipy import stats

from wedgeflow_queues import Network

BATCHES, WARM_UP = 20, 500
MODEL_ERROR = 0.05  # allowed beside the noise; see the README


def busy(load):
    services, routing = np.array([1.25, 1]) / load, [[0, 0.8], [0.25, 0]]
    return Network([1, 0], services, routing, arrival_scv=2, service_scv=(0.5, 1.5))


NETWORKS = {
    "load 0.7": busy(0.7),
    "load 0.9": busy(0.9),
    "load 0.95, buffers of 20": attrs.evolve(busy(0.95), buffers=20),
    "load 1.5, then 0.85": Network(
        [1.5, 0], [1, 1 / 0.85], [[0, 1], [0, 0]], service_scv=(0.5, 1.5), buffers=(20, None)
    ),
}


def simulated_lengths(network, time):
    """The mean at each station over one long run, and its standard error by batch means."""
    import ciw  # here, so that collecting the quick tests does not pay for it

    class Losing(ciw.routing.Probabilistic):
        """Ciw would hold a customer back from a full station. Here that customer is lost."""

        def next_node(self, individual):
            node = super().next_node(individual)
            is_full = node.number_of_individuals >= getattr(node, "node_capacity", np.inf)
            return self.simulation.nodes[-1] if is_full else node

    def gamma(rate, scv):
        return ciw.dists.Gamma(1 / scv, scv / rate) if rate else None

    size = len(network.arrivals)
    stations = list(range(1, size + 1))
    model = ciw.create_network(
        arrival_distributions=list(map(gamma, network.arrivals, network.arrival_scv)),
        service_distributions=list(map(gamma, network.services, network.service_scv)),
        routing=ciw.routing.NetworkRouting([Losing(stations, list(p)) for p in network.routing]),
        number_of_servers=[1] * size,
        queue_capacities=[
            int(each) - 1 if each < np.inf else float(each)
            for each in network.buffers or [np.inf] * size
        ],
    )
    ciw.seed(0)
    run = ciw.Simulation(model, tracker=ciw.trackers.NodePopulation())
    run.simulate_until_max_time(WARM_UP + BATCHES * time)
    times, lengths = map(np.array, zip(*run.statetracker.history, strict=True))
    areas = np.cumsum(np.diff(times)[:, None] * lengths[:-1], axis=0)
    edges = WARM_UP + time * np.arange(BATCHES + 1)
    means = np.diff([np.interp(edges, times[1:], each) for each in areas.T]) / time
    return means.mean(axis=1), stats.sem(means, axis=1)


def model_lengths(network):
    options = {"solver": "fem", "rtol": 1e-3} if network.buffers else {}
    return network.steady_state(**options).mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("load 0.9", {"arrival_scv": 6}),
        ("load 0.95, buffers of 20", {"buffers": (20, 30)}),
        ("load 1.5, then 0.85", {"service_scv": (1.5, 1.5)}),
    ],
)
def test_the_model_is_close_to_the_customers(name, wrong):
    network = NETWORKS[name]
    lengths, error = simulated_lengths(network, 2500)
    allowed = 4.5 * error + MODEL_ERROR * lengths
    assert np.all(np.abs(model_lengths(network) - lengths) < allowed)
    assert np.any(np.abs(model_lengths(attrs.evolve(network, **wrong)) - lengths) > allowed)


if __name__ == "__main__":
    for name, network in NETWORKS.items():
        lengths, error = simulated_lengths(network, float(sys.argv[1]))
        print(f"{name}: model {model_lengths(network)}, Ciw {lengths} ± {2.09 * error}", flush=True)
