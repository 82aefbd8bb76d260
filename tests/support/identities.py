"""Reflected motions with a mean that Itô's formula gives exactly: (simulation, payoff, truth)."""

import numpy as np

import wedgeflow as wf

TANDEM = wf.Reflected(wf.BrownianMotion((-1, 0), [[2, -1], [-1, 2]]), directions=[[1, 0], [-1, 1]])


def network(r, rho, scheme, **method):
    """From the corner of the quadrant, E[x² + y² + 2rxy] = 2 + 2rρ at time 1."""
    motion = wf.BrownianMotion(covariance=[[1, rho], [rho, 1]])
    process = wf.Reflected(motion, directions=[[1, -r], [-r, 1]])
    simulation = wf.Simulation(wf.Quadrant(), process, (0, 0), 1.0, scheme=scheme, **method)
    return simulation, lambda s: s.x**2 + s.y**2 + 2 * r * s.x * s.y, 2 + 2 * r * rho


def thin_wedge(angle, radius, scheme, **method):
    """Under normal reflection, E|X|² = r₀² + 2 at time 1."""
    process, start = wf.Reflected(wf.BrownianMotion()), wf.polar(radius, angle / 2)
    simulation = wf.Simulation(wf.Wedge(angle), process, start, 1.0, scheme=scheme, **method)
    return simulation, lambda s: s.radius**2, radius**2 + 2


def steady_start(n, rng):
    return rng.exponential(size=(n, 2))


def tandem(scheme, **method):
    """From its stationary law, the second queue's mean length stays 1."""
    simulation = wf.Simulation(wf.Quadrant(), TANDEM, steady_start, 4.0, scheme=scheme, **method)
    return simulation, second_queue, 1.0


def second_queue(samples):
    return samples.y


def overflow(scheme, **method):
    """The tandem's first station, from empty, reaches 3 after a mean time of e³ − 4."""
    process = wf.Reflected(wf.BrownianMotion(-1, 2), sides=[0])
    simulation = wf.Simulation(wf.Box(0, 3), process, 0, wf.FirstExit(), scheme=scheme, **method)
    return simulation, lambda s: s.time, np.exp(3) - 4
