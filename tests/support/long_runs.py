"""Steady states with known means, as (domain, process, means), and how far `LongRun` misses."""

import numpy as np

import wedgeflow as wf
from support.boxes import equicorrelated, orthant, symmetric_pushes
from wedgeflow_queues import Network

QUEUE = wf.Box(low=0), wf.Reflected(wf.BrownianMotion(-1)), 0.5
HARRISON = (
    wf.Quadrant(),
    wf.Reflected(wf.BrownianMotion((-1, 0)), directions=[[1, 0], [-1, 1]]),
    (0.5, 0.75),
)
SLOW_BOX = (
    wf.Box(0, (25, 25)),
    wf.Reflected(
        wf.BrownianMotion((-0.1, 0.025), [[2.25, -0.25], [-0.25, 1]]),
        directions=[[1, 0, -1, 1], [-1, 1, 0, -1]],
    ),
    (8.578226, 7.715122),
)


def symmetric(d, fed_back=0.6, rho=0.0):
    """Dai and Harrison's network, in which each station passes on a share of its work."""
    r = fed_back / (d - 1)
    motion = wf.BrownianMotion(-np.ones(d), equicorrelated(d, rho))
    mean = (1 - (d - 2) * r + (d - 1) * r * rho) / (2 * (1 + r))
    return orthant(d), wf.Reflected(motion, directions=symmetric_pushes(d, r)), np.full(d, mean)


def jackson(loads):
    """Stations in a line, with a fifth of the work sent back from the last to the first."""
    loads, d = np.asarray(loads), len(loads)
    network = Network(np.eye(d)[0], 1.25 / loads, np.eye(d, k=1) + 0.2 * np.eye(d, k=1 - d))
    return network.domain, network.process, loads / (1 - loads)


def law(problem, rtol=0.05, rng=0, **options):
    return wf.StationaryLaw(*problem[:2], solver=wf.LongRun(rng=rng, **options), rtol=rtol)


def misses(problem, rtol=0.05, rng=0, **options):
    """How far each mean is from the truth, in units of its stated error."""
    found = law(problem, rtol, rng, **options).expect(lambda x: x)
    return np.abs(found.value - problem[2]) / found.error
