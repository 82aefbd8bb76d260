"""The traffic equations, and the covariance of a network's Brownian model."""

from __future__ import annotations

import numpy as np

from wedgeflow_queues._input import ROUNDING, Array, stations


def check_flows(arrivals: Array, routing: Array) -> None:
    """Insist that work can leave from every station, and that some comes to each."""
    links = routing > 0
    if (trapped := ~_reached(routing.sum(axis=1) < 1 - ROUNDING, links.T)).any():
        raise ValueError(
            f"Work never leaves {stations(trapped)}, so the network is not open. Let a row of "
            "routing there add up to less than 1: the rest is the chance of leaving."
        )
    if (unused := ~_reached(arrivals > 0, links)).any():
        raise ValueError(
            f"No work comes to {stations(unused)}, from outside or by routing, and a queue that "
            "never moves has no Brownian model. Leave it out, or give it some arrivals."
        )


def throughput(arrivals: Array, services: Array, routing: Array) -> Array:
    """The solution of λ = min(α + Pᵀλ, μ), by the method of Goodman and Massey (1984).

    Take every station to work flat out, and release those that are offered less than that. Their
    flows then fall, which may release more; no station ever has to be taken back.
    """
    free, flow = np.zeros(len(arrivals), dtype=bool), services
    while (released := ~free & (arrivals + flow @ routing < services)).any():
        free |= released
        equations = np.eye(len(free)) - routing.T * free[:, None]
        flow = np.linalg.solve(equations, np.where(free, arrivals, services))
    return flow


def covariance(
    arrivals: Array, flow: Array, routing: Array, arrival_scv: Array, service_scv: Array
) -> Array:
    """The covariance of Reiman (1984), from the variability of arrivals, services and routing.

    Services count at the rate at which they happen, and not at capacity. The two agree in the
    limit, but only the first gives a Jackson network its exact means at any load.
    """
    pushes = np.eye(len(flow)) - routing.T
    served = pushes * (flow * service_scv) @ pushes.T
    routed = np.diag(flow @ routing) - routing.T * flow @ routing
    total: Array = np.diag(arrivals * arrival_scv) + served + routed
    # Rounding in the routing term is relative to the flows, whatever the variances come to.
    values, vectors = np.linalg.eigh(total / np.sqrt(np.outer(flow, flow)))
    if (still := values <= 1e-13 * max(1.0, values.max())).any():
        at_fault = np.abs(vectors[:, still]).max(axis=1) > 1e-6
        raise ValueError(
            f"The covariance is singular, because the work at {stations(at_fault)}, or a weighted "
            "sum of it, has no randomness. Give a small arrival_scv or service_scv there, such as "
            "0.01, in place of 0."
        )
    return total


def _reached(first: Array, links: Array) -> Array:
    """The stations to which links lead from some first ones, in any number of moves."""
    reached = first
    while (further := ~reached & links[reached].any(axis=0)).any():
        reached = reached | further
    return reached
