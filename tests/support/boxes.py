"""Problems in more dimensions than two, and their answers. docs/references.md has the sources."""

import numpy as np
from scipy import special

import wedgeflow as wf


def equicorrelated(d, rho):
    return (1 - rho) * np.eye(d) + rho


def orthant(d):
    return wf.Box(low=np.zeros(d))


def alive(samples):
    return np.ones(len(samples))


def walkers(gaps, until, **method):
    """The gaps between independent Brownian motions, stopped when two of them meet."""
    d = len(gaps)
    motion = wf.BrownianMotion(covariance=2 * np.eye(d) - np.eye(d, k=1) - np.eye(d, k=-1))
    return wf.Simulation(orthant(d), motion, gaps, until, **method)


def never_meet(gaps, t):
    """de Bruijn's formula for an even number of walkers."""
    places = np.cumsum([0, *gaps])
    apart = np.subtract.outer(places, places) / (2 * np.sqrt(t))[..., None, None]
    return np.sqrt(np.abs(np.linalg.det(special.erf(apart))))


def symmetric_pushes(d, r):
    return (1 + r) * np.eye(d) - r


def from_the_corner(d, r, rho, scheme):
    """Without drift, E[xᵀR⁻¹x] = tr(R⁻¹Σ) at time 1: (simulation, payoff, truth)."""
    pushes, covariance = symmetric_pushes(d, r), equicorrelated(d, rho)
    process = wf.Reflected(wf.BrownianMotion(covariance=covariance), directions=pushes)
    simulation, inverse = (
        wf.Simulation(orthant(d), process, np.zeros(d), 1.0, scheme=scheme),
        np.linalg.inv(pushes),
    )
    return (
        simulation,
        lambda s: (s.position @ inverse * s.position).sum(axis=1),
        np.trace(inverse @ covariance),
    )


def martingales(simulation, samples):
    """Columns whose means are 0: the noise W that the ends imply, W⊗W − t, and exponentials."""
    d = simulation.domain.dimension
    process = simulation.process.in_dimension(d)
    moved = samples.position - simulation.start - np.outer(samples.time, process.constant_drift)
    if samples.local_time is not None:
        moved -= samples.local_time @ process.reflection(simulation.domain).directions.T
    noise, (i, j) = (
        np.linalg.solve(process.constant_diffusion, moved.T).T,
        np.triu_indices(min(d, 6)),
    )
    tilts = np.random.default_rng(1).normal(size=(d, 4))
    tilts *= 0.6 / np.linalg.norm(tilts, axis=0)
    squares = noise[:, i] * noise[:, j] - np.outer(samples.time, i == j)
    return np.hstack([noise, squares, np.expm1(noise @ tilts - 0.18 * samples.time[:, None])])


VOLATILITIES = np.array([0.25, 0.3, 0.35])
CORRELATIONS = np.array([[1, 0.6, 0.5], [0.6, 1, 0.7], [0.5, 0.7, 1]])


def convertible(shares=(0, 1, 2), bump=0.0, **method):
    own = list(shares)
    covariance = (np.outer(VOLATILITIES, VOLATILITIES) * CORRELATIONS)[np.ix_(own, own)]
    motion = wf.BrownianMotion(0.01 - VOLATILITIES[own] ** 2 / 2, covariance)
    start = bump * np.eye(len(own))[0]
    return wf.Simulation(
        wf.Box(np.full(len(own), np.log(0.7))), wf.Watched(motion), start, 1.0, **method
    )


def redemption(samples):
    loss = np.maximum(1 - np.exp(samples.position.min(axis=1)), 0)
    return np.exp(-0.03) * (108 - 100 * loss * (1 - samples.survival))
