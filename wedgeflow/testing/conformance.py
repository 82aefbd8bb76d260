"""The contract and law checks that `wedgeflow.testing` runs on one simulation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
from scipy import stats

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import as_corner
from wedgeflow.domains.reflection import Reflection
from wedgeflow.law import Law
from wedgeflow.processes.base import Process
from wedgeflow.samples import Samples
from wedgeflow.schemes.euler import Euler
from wedgeflow.simulation import Simulation
from wedgeflow.termination import Killed
from wedgeflow.testing.verdicts import (
    P_VALUE,
    coefficients,
    moments_of_noise,
    require,
    require_centred,
    sized,
)

_QUANTILES = np.array([0.005, 0.1, 0.3, 0.5, 0.7, 0.9, 0.995])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def check(simulation: Simulation, n: int, seed: np.random.SeedSequence) -> None:
    """Check a simulation with constant coefficients and a fixed start."""
    first, second, third = seed.spawn(3)
    brief = attrs.evolve(simulation, scheme=Euler(4)) if simulation.scheme.steps > 4 else simulation
    again = [brief.sample(100, rng=each).position for each in (first, first, second)]
    require(np.array_equal(again[0], again[1], equal_nan=True), "the same seed must repeat a run")
    require(
        not np.array_equal(again[1], again[2], equal_nan=True), "another seed must change a run"
    )

    draws = [simulation.sample(n, rng=first)]
    if math.isfinite(simulation.until.horizon):
        scheme = Euler(steps=max(4, simulation.scheme.steps))
        per_path = attrs.evolve(simulation, process=_PerPath(sized(simulation)), scheme=scheme)
        draws.append(per_path.sample(n, rng=second))
    for samples in draws:
        _check_contract(simulation, samples)
    if not simulation.exact:
        return
    try:
        law = simulation.law() if as_corner(simulation.domain) else None
    except ValueError:
        law = None
    if law is None:
        _check_same_law(draws)
    else:
        pilot = simulation.sample(min(n, 10_000), rng=third)
        _check_law(law, pilot, draws, simulation.until.horizon)


def check_survival(simulation: Simulation, n: int, seed: np.random.SeedSequence) -> None:
    """Check a conditional sampler's weighted paths against the survivors of one that stops."""
    killed = attrs.evolve(simulation, until=Killed(simulation.until.horizon))
    stopping = attrs.evolve(killed, sampler=None, scheme=None)
    moments = []
    for each, own in zip((killed, stopping), seed.spawn(2), strict=True):
        samples = each.sample(n, rng=own)
        require(
            np.all((samples.survival >= 0) & (samples.survival <= 1)),
            "survival must lie between 0 and 1",
        )
        terms = [np.ones(n), *(samples.position - np.array(simulation.start)).T]
        products = [a * b for a, b in itertools.combinations_with_replacement(terms, 2)]
        moments.append(samples.weight * np.array(products))
    for values in moments[0] - moments[1]:
        require_centred(values, "the error in a moment weighted by survival")


@attrs.frozen
class _PerPath(Process):
    """Hides that the coefficients are constant, so that each path gets its own copy of them."""

    process: Process

    @property
    def constant_drift(self) -> Array | None:
        drift = self.process.constant_drift
        return None if np.any(drift) else drift

    def drift_at(self, t: float, x: Array) -> Array:
        return np.array(self.process.drift_at(t, x))

    def diffusion_at(self, t: float, x: Array) -> Array:
        return np.array(self.process.diffusion_at(t, x))

    def reflection(self, domain: Domain) -> Reflection | None:
        return self.process.reflection(domain)


def _check_contract(simulation: Simulation, samples: Samples) -> None:
    domain, horizon = simulation.domain, simulation.until.horizon
    reflection = simulation.process.reflection(domain)
    ended = np.isfinite(samples.time)
    require(np.all(samples.weight == 1), "weights must be 1")
    require(
        np.all((samples.time >= 0) & (samples.time <= horizon)),
        "a time is negative, or after the horizon",
    )
    require(np.all(samples.time[~samples.exited] == horizon), "survivors must reach the horizon")
    require(np.isnan(samples.position[~ended]).all(), "a path that never ends must be at NaN")
    require(domain.contains(samples.position[ended]).all(), "a point is outside the domain")
    require(np.all(samples.side < len(domain.sides)), "a side number is out of range")
    for side in range(len(domain.sides)):
        exits = samples.position[samples.side == side]
        require(domain.touches(exits, side).all(), f"an exit is not on its side, {side}")
        absorbs = reflection is None or not reflection.reflects[side]
        require(absorbs or not len(exits), f"a path stopped on reflecting side {side}")
    if samples.local_time is not None:
        require(np.all(samples.local_time >= 0), "local time must not be negative")
    noise_is_known = samples.local_time is not None or (reflection is None and simulation.exact)
    # In a wedge an exit time can have too heavy a tail for optional stopping.
    normals = domain.normals[list(domain._finite_sides)]
    facing = domain.convex and (normals @ normals.T < -1 + 1e-12).any()
    confined = facing or all(side.length < math.inf for side in domain.sides)
    if noise_is_known and (math.isfinite(horizon) or confined):
        _check_noise(simulation, samples, reflection)


def _check_noise(simulation: Simulation, samples: Samples, reflection: Reflection | None) -> None:
    """The noise W that the path implies must make W and W⊗W − t martingales."""
    drift, diffusion = coefficients(simulation)
    moved = samples.position - np.array(simulation.start) - np.outer(samples.time, drift)
    if reflection is not None and samples.local_time is not None:
        moved -= samples.local_time @ reflection.directions.T
    for name, values in moments_of_noise(np.linalg.solve(diffusion, moved.T), samples.time):
        require_centred(values, f"the martingale {name} of the noise")


def _check_same_law(draws: list[Samples]) -> None:
    for other in draws[1:]:
        tables = draws[0].columns(), other.columns()
        for name in (name for name in tables[0] if name[0] in "xy" or name == "time"):
            one, several = (table[name].round(9) for table in tables)
            p = stats.ks_2samp(one, several, method="asymp").pvalue
            require(
                p > P_VALUE, f"one step and several give different laws of {name} (p = {p:.1e})"
            )


def _check_law(law: Law, pilot: Samples, draws: list[Samples], horizon: float) -> None:
    """χ² over survivors by radius and angle, exits by side, radius and time, and all the rest."""
    first = pilot.domain.sides[0]

    def density(side: int, log_radius: Array, other: Array) -> Array:
        radius = np.exp(log_radius)
        if side >= 0:
            return np.asarray(law.exit_pdf(np.exp(other), radius, side) * radius * np.exp(other))
        points = (
            first.at(radius * np.cos(other)) + (radius * np.sin(other))[..., None] * first.normal
        )
        return np.asarray(law.pdf(points) * radius**2)

    masses, counts = [], []
    for side in (-1, 0, 1) if math.isfinite(horizon) else (0, 1):
        if np.count_nonzero(pilot.side == side) < 100:
            continue
        edges = [np.quantile(each, _QUANTILES) for each in _coordinates(pilot, side)]
        masses.append(_cell_masses(partial(density, side), *edges).ravel())
        counts.append([np.histogram2d(*_coordinates(s, side), edges)[0].ravel() for s in draws])
    for samples, observed in zip(draws, np.concatenate(counts, axis=1), strict=True):
        expected = len(samples) * np.concatenate(masses)
        full = expected >= 20
        observed, expected = (
            np.append(c[full], len(samples) - c[full].sum()) for c in (observed, expected)
        )
        p = stats.chisquare(observed, expected).pvalue
        require(p > P_VALUE, f"the law differs from the closed form (χ² gives p = {p:.1e})")


def _coordinates(samples: Samples, side: int) -> tuple[Array, Array]:
    rows = samples.side == side
    with np.errstate(divide="ignore"):
        other = samples.angle[rows] if side < 0 else np.log(samples.time[rows])
        return np.log(samples.radius[rows]), other


def _cell_masses(density: Callable[[Array, Array], Array], rows: Array, columns: Array) -> Array:
    (a, a_weights), (b, b_weights) = (
        (
            edges[:-1, None] + np.outer(np.diff(edges), 1 + _NODES) / 2,
            np.outer(np.diff(edges), _WEIGHTS) / 2,
        )
        for edges in (rows, columns)
    )
    masses: Array = np.einsum(
        "ik,jl,ikjl->ij", a_weights, b_weights, density(a[..., None, None], b)
    )
    return masses
