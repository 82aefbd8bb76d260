"""The law of a simulation, in the user's coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, determinant
from wedgeflow._base.checks import Point
from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import Corner
from wedgeflow.domains.frame import Frame
from wedgeflow.laws.exit import WedgeExit
from wedgeflow.laws.kernel import log_ratio
from wedgeflow.processes.base import Process

_BLOCK = 16_384  # points evaluated at once, so that the work stays in the cache


def no_closed_form(reason: str) -> ValueError:
    """The error for a problem without formulas."""
    return ValueError(f"There is no closed form {reason}. Use Simulation.estimate instead.")


@final
@attrs.frozen
class Law:
    """Closed forms for Brownian motion in a wedge; `Simulation.law` builds one.

    Arguments broadcast as in SciPy. Only `pdf` and `logpdf` depend on the horizon: the exit laws
    describe the first exit, however late it comes. None of them applies a termination's weights.

    Examples
    --------
    >>> law = wf.Simulation(wf.Wedge(0.9), wf.BrownianMotion(), wf.polar(1.5, 0.3), 1.0).law()
    >>> print(f"{law.pdf(wf.polar(1.2, 0.7)):.12f} {law.mean_exit_time():.6f}")
    0.014042944220 0.603984
    """

    _domain: Domain
    _process: Process
    _start: Point
    _horizon: float

    def __attrs_post_init__(self) -> None:
        frame, reflection = self._frame, self._process.reflection(self._domain)
        if reflection is None:
            return
        if not reflection.reflects.all():
            raise no_closed_form("for a reflecting side beside an absorbing one")
        if self._drift.any() or not reflection.is_conormal(self._domain, frame.inverse):
            raise no_closed_form("for reflection with drift, or that is oblique after whitening")

    def logpdf(self, points: ArrayLike) -> Array:
        """Log of `pdf`; it stays finite where that underflows."""
        if not 0 < self._horizon < math.inf:
            raise ValueError(
                f"The density needs a positive, finite horizon; got {self._horizon:g}. "
                "Give the simulation one, such as until=1.0."
            )
        array = checks.finite("points", checks.points("points", points))
        flat = array.reshape(-1, 2)
        result = np.full(len(flat), -np.inf)
        if self._reflects or self._exit is not None:
            inside = np.flatnonzero(self._domain.contains(flat))
            for first in range(0, inside.size, _BLOCK):
                rows = inside[first : first + _BLOCK]
                with np.errstate(all="ignore"):
                    result[rows] = self._log_density(flat[rows])
        return result.reshape(array.shape[:-1])[()]

    def pdf(self, points: ArrayLike) -> Array:
        """Density per unit area at the horizon, at ``(..., 2)`` points.

        If the sides absorb, this is the surviving part: it integrates to ``survival(horizon)``.
        """
        return _exp(self.logpdf(points))

    def survival(self, t: ArrayLike) -> Array:
        """Chance of no exit by time ``t``; ``survival(inf)`` is that of none ever."""
        times = _not_nan("t", t)
        if self._exit is None:
            return np.where(self._reflects | (times < 0), 1.0, 0.0)[()]
        with np.errstate(all="ignore"):
            return self._exit.survival(times)[()]

    def exit_time_logpdf(self, t: ArrayLike, side: ArrayLike | None = None) -> Array:
        """Log of `exit_time_pdf`. Summed over observed times and sides, it is a log-likelihood."""
        if side is None:
            with np.errstate(all="ignore"):
                either: Array = np.logaddexp(*(self.exit_time_logpdf(t, each) for each in (0, 1)))
            return either
        formula = self._exit.log_time_pdf if self._exit else lambda side, t: -np.inf
        return _by_side(formula, side, _not_nan("t", t))

    def exit_time_pdf(self, t: ArrayLike, side: ArrayLike | None = None) -> Array:
        """Density of the exit time, through one side or through either."""
        return _exp(self.exit_time_logpdf(t, side))

    def exit_pdf(self, t: ArrayLike, distance: ArrayLike, side: ArrayLike) -> Array:
        """Joint density of the exit time and the exit point's distance from the apex, on a side."""

        def formula(side: int, t: Array, distance: Array) -> Array | float:
            stretch = self._frame.stretch(side)
            return stretch * self._exit.pdf(side, t, stretch * distance) if self._exit else 0.0

        return _by_side(formula, side, _not_nan("t", t), _not_nan("distance", distance))

    def exit_probability(self, side: ArrayLike, t: ArrayLike = math.inf) -> Array:
        """Chance that the first exit is through a side: ever, or by time ``t``."""

        def at_once(side: int, t: Array) -> Array:
            return (t >= 0) & (self._start_side == side)

        return _by_side(self._exit.probability if self._exit else at_once, side, _not_nan("t", t))

    def mean_exit_time(self) -> float:
        """Mean time of the first exit; ``inf`` where it is infinite."""
        if self._exit is None:
            return math.inf if self._reflects else 0.0
        with np.errstate(all="ignore"):
            return self._exit.mean_time()

    def _log_density(self, points: Array) -> Array:
        frame, t, start = self._frame, self._horizon, np.array(self._start)
        u, v = frame.whiten_vector(points - start - self._drift * t)
        free = np.log(np.abs(determinant(frame.matrix)) / (2 * np.pi * t)) - (u * u + v * v) / (
            2 * t
        )
        (radius, angle), (start_radius, start_angle) = frame.polar(points), frame.polar(start)
        z, opening = radius * start_radius / t, float(frame.angle)
        density: Array = free + log_ratio(z, angle, start_angle, opening, not self._reflects)
        return density

    @cached_property
    def _frame(self) -> Frame:
        diffusion = self._process.constant_diffusion
        if not isinstance(self._domain, Corner):
            raise no_closed_form(f"in a {type(self._domain).__name__}")
        if diffusion is None or self._process.constant_drift is None:
            raise no_closed_form("for a drift or diffusion that varies")
        return Frame.of(self._domain, np.asarray(diffusion, dtype=float))

    @property
    def _drift(self) -> Array:
        return np.asarray(self._process.constant_drift, dtype=float)

    @cached_property
    def _reflects(self) -> bool:
        return self._process.reflection(self._domain) is not None

    @cached_property
    def _start_side(self) -> int | None:
        """The absorbing side that the start lies on, if any."""
        touched = (side for side in (0, 1) if self._domain.touches(self._start, side))
        return None if self._reflects else next(touched, None)

    @cached_property
    def _exit(self) -> WedgeExit | None:
        """The exit law; None if the exit comes never, or at once."""
        if self._reflects or self._start_side is not None:
            return None
        radius, angle = map(float, self._frame.polar(np.array(self._start)))
        u, v = map(float, self._frame.whiten_vector(self._drift))
        opening = float(self._frame.angle)
        # Whitening may round a start that is barely inside onto a side.
        return WedgeExit(
            opening, radius, min(max(angle, 1e-30), math.nextafter(opening, 0)), (u, v)
        )


def _not_nan(name: str, value: ArrayLike) -> Array:
    array = checks.floats(name, value)
    if np.isnan(array).any():
        raise ValueError(f"{name} must not be NaN.")
    return array


def _exp(logs: Array) -> Array:
    with np.errstate(all="ignore"):
        values: Array = np.exp(logs)
    return values


def _by_side(formula: Callable[..., Array | float], side: ArrayLike, *arguments: Array) -> Array:
    """Broadcast, and evaluate ``formula(side, *arguments)`` once for each side."""
    sides, *broadcast = np.broadcast_arrays(checks.floats("side", side, "0 or 1"), *arguments)
    if (wrong := sides[(sides != 0) & (sides != 1)]).size:
        raise ValueError(f"side must be 0 or 1; got {wrong[0]:g}.")
    result = np.empty(sides.shape)
    for each in np.unique(sides):
        with np.errstate(all="ignore"):
            result[sides == each] = formula(int(each), *(a[sides == each] for a in broadcast))
    return result[()]
