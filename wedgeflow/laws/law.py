"""The law of a simulation, in the user's coordinates."""

from __future__ import annotations

import math
from functools import cached_property
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Point
from wedgeflow._base.values import by_value
from wedgeflow.domains.base import Domain
from wedgeflow.laws.exit import WedgeExit
from wedgeflow.laws.setting import Setting, no_closed_form
from wedgeflow.processes.base import Process


@final
@attrs.frozen(repr=False)
class Law:
    """Closed forms for Brownian motion in a wedge; `Simulation.law` builds one.

    Arguments broadcast as in SciPy, and against ``(m,)`` if the start, drift or covariance has m
    rows. Only `pdf` and `logpdf` depend on the horizon: the exit laws describe the first exit,
    however late it comes. None of them applies a termination's weights.

    Examples
    --------
    >>> law = wf.Simulation(wf.Wedge(0.9), wf.BrownianMotion(), wf.polar(1.5, 0.3), 1.0).law()
    >>> print(f"{law.pdf(wf.polar(1.2, 0.7)):.12f} {law.mean_exit_time():.6f}")
    0.014042944220 0.603984
    """

    _domain: Domain
    _process: Process
    _start: Point | Array = attrs.field(eq=by_value)
    _horizon: float

    def __attrs_post_init__(self) -> None:
        self._setting  # noqa: B018 (it refuses what has no closed form)

    def __repr__(self) -> str:
        return (
            f"Law(domain={self._domain!r}, process={self._process!r}, "
            f"start={checks.brief(self._start)}, horizon={self._horizon!r})"
        )

    def logpdf(self, points: ArrayLike) -> Array:
        """Log of `pdf`; it stays finite where that underflows.

        Parameters
        ----------
        points : array_like, shape (..., 2)

        Returns
        -------
        ndarray

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0).law()
        >>> law.logpdf([[51, 51], [-1, 1]]).round(3).tolist()
        [-2501.838, -inf]
        """
        if not 0 < self._horizon < math.inf:
            raise ValueError(
                f"The density needs a positive, finite horizon; got {self._horizon:g}. "
                "Give the simulation one, such as until=1.0."
            )
        array = checks.finite("points", checks.points("points", points))
        return self._setting.log_density(array, self._horizon)

    def pdf(self, points: ArrayLike) -> Array:
        """Density per unit area at the horizon.

        Parameters
        ----------
        points : array_like, shape (..., 2)

        Returns
        -------
        ndarray
            If the sides absorb, this is the surviving part: it integrates to ``survival(horizon)``.

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0).law()
        >>> law.pdf([[1, 1], [0, 1]]).round(5).tolist()
        [0.11899, 0.0]
        """
        return _exp(self.logpdf(points))

    def survival(self, t: ArrayLike) -> Array:
        """Chance of no exit by a time.

        Parameters
        ----------
        t : array_like
            ``inf`` gives the chance of none ever.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion((1, 1)), (1, 1), 1.0).law()
        >>> law.survival([0, np.inf]).round(5).tolist()
        [1.0, 0.74765]
        """
        return _exp(self.log_likelihood(_not_nan("t", t), -1))

    def log_likelihood(self, time: ArrayLike, side: ArrayLike) -> Array:
        """Log-likelihood of each trial, which ended through a side or was censored.

        Parameters
        ----------
        time : array_like
            When the trial ended. An exit at or before time 0 has a log-likelihood of ``-inf``.
        side : array_like
            0 or 1 for an exit, and −1 for none by ``time``, as in `Samples.side`.

        Returns
        -------
        ndarray
            `exit_time_logpdf` for an exit; for a censored trial the log of `survival`, which
            stays finite where that underflows.

        Examples
        --------
        >>> motion = wf.BrownianMotion([[2, 0], [1, 1], [0, 0]], [[1, -0.5], [-0.5, 1]])
        >>> race = wf.Simulation(wf.Quadrant((1, 1), (-1, -1)), motion, (0, 0), wf.FirstExit())
        >>> race.law().log_likelihood([0.4, 0.7, 2.0], [0, 1, -1]).round(4).tolist()
        [0.3124, -1.1971, -1.618]
        """
        setting, times = self._setting, _not_nan("time", time)

        def formula(problem: WedgeExit, side: int, t: Array) -> Array:
            return problem.log_survival(t) if side < 0 else problem.log_time_pdf(side, t)

        def law(rays: Array) -> Array:
            return setting.by_side(
                formula,
                lambda: np.where((rays < 0) & (setting.reflects | (times < 0)), 0.0, -np.inf),
                rays,
                time=times,
            )

        return setting.on_sides(side, law, np.logaddexp, censored=True)

    def exit_time_logpdf(
        self,
        t: ArrayLike,
        side: ArrayLike | None = None,
        *,
        distance: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> Array:
        """Log of `exit_time_pdf`; it stays finite where that underflows.

        Parameters
        ----------
        t, side, distance
            As in `exit_time_pdf`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), wf.FirstExit()).law()
        >>> print(f"{law.exit_time_logpdf(1e-4, side=0):.3f}")
        -4987.103
        """
        setting, times = self._setting, _not_nan("t", t)
        limits = {} if distance is None else _range(distance)

        def law(rays: Array) -> Array:
            setting.shape(t=times, side=rays, **limits)
            if limits and np.any(limits["low"] > limits["high"]):
                raise ValueError("distance must be (low, high) with low ≤ high; swap the two.")
            radii = {name: setting.radius(rays, each) for name, each in limits.items()}
            return setting.by_side(WedgeExit.log_time_pdf, lambda: -np.inf, rays, t=times, **radii)

        if side is not None:
            return setting.on_sides(side, law, np.logaddexp)
        with np.errstate(all="ignore"):
            either: Array = np.logaddexp(law(np.array(0)), law(np.array(1)))
        return either

    def exit_time_pdf(
        self,
        t: ArrayLike,
        side: ArrayLike | None = None,
        *,
        distance: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> Array:
        """Density of the exit time.

        Parameters
        ----------
        t : array_like
        side : array_like, optional
            0 or 1; by default, either.
        distance : (low, high), optional
            Count only exits this far from the apex. In a race that is the loser's distance from
            its threshold, which models a confidence rating. Each may be an array, or infinite.

        Returns
        -------
        ndarray
            It integrates over time to the chance of such an exit.

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), wf.FirstExit()).law()
        >>> law.exit_time_pdf(1, side=0, distance=([0, 1], [1, np.inf])).round(4).tolist()
        [0.0497, 0.1155]
        """
        return _exp(self.exit_time_logpdf(t, side, distance=distance))

    def exit_pdf(self, t: ArrayLike, distance: ArrayLike, side: ArrayLike) -> Array:
        """Joint density of the exit time and the exit point's distance from the apex, on a side.

        Parameters
        ----------
        t, distance : array_like
        side : array_like
            0 or 1.

        Returns
        -------
        ndarray
            It integrates over the distance to `exit_time_pdf`.

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), wf.FirstExit()).law()
        >>> print(f"{law.exit_pdf(1, distance=1, side=0):.5f}")
        0.08347
        """
        setting, times, distances = self._setting, _not_nan("t", t), _not_nan("distance", distance)

        def law(rays: Array) -> Array:
            setting.shape(t=times, distance=distances, side=rays)
            radii = setting.radius(rays, distances)
            density = setting.by_side(WedgeExit.pdf, lambda: 0.0, rays, t=times, distance=radii)
            return setting.radius(rays, density)

        return setting.on_sides(side, law, np.add)

    def exit_probability(
        self, side: ArrayLike, t: ArrayLike = math.inf, *, after: ArrayLike = 0.0
    ) -> Array:
        """Chance that the first exit is through a side, at a time in ``(after, t]``.

        Parameters
        ----------
        side : array_like
            0 or 1.
        t, after : array_like, optional
            By default any time counts. The chance keeps its digits however small it is, which a
            difference of two calls does not. It is 0 where ``after ≥ t``. A start on a side
            exits at time 0, which counts unless ``after`` is positive.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion((-3, 0)), (1, 1), 1.0).law()
        >>> print(f"{law.exit_probability(0):.6f} {law.exit_probability(0, 9, after=8):.6e}")
        0.917056 4.464132e-18
        """
        setting, times, starts = self._setting, _not_nan("t", t), _not_nan("after", after)

        def law(rays: Array) -> Array:
            return setting.by_side(
                WedgeExit.probability,
                lambda: (times >= 0) & (starts <= 0) & (setting.start_side == rays),
                rays,
                t=times,
                after=starts,
            )

        return setting.on_sides(side, law, np.add)

    def both_hit_probability(self, t: ArrayLike) -> Array:
        """Chance that the motion, left to cross the sides, has met both their lines by time ``t``.

        For two firms this is the chance of a joint default. The wedge must be convex.

        Parameters
        ----------
        t : array_like

        Returns
        -------
        ndarray
            It keeps its digits however small it is.

        Examples
        --------
        >>> firms = wf.BrownianMotion(covariance=[[1, 0.4], [0.4, 1]])
        >>> law = wf.Simulation(wf.Quadrant(), firms, (8.06, 2.1), 1.0).law()
        >>> print(f"{law.both_hit_probability(1):.8e}")
        7.09876624e-16
        """
        setting, times = self._setting, _not_nan("t", t)
        if setting.reflects:
            raise no_closed_form("for reflected motion to meet both sides")
        if not setting.frame.domain.convex:
            raise ValueError(
                "both_hit_probability needs a convex wedge: the lines of a reflex wedge's sides "
                "run through its inside. For the first side that is met, use exit_probability."
            )
        return setting.by_side(
            lambda problem, _, t: problem.both_probability(t),
            lambda: setting.line_probability(0, times) * setting.line_probability(1, times),
            np.array(0),
            t=times,
        )

    def mean_exit_time(self) -> float | Array:
        """Mean time of the first exit.

        Returns
        -------
        float or ndarray
            One for each row, if there are rows; ``inf`` where the mean is infinite.

        Examples
        --------
        >>> motion = wf.BrownianMotion([[0, -0.5], [0, 0]])
        >>> law = wf.Simulation(wf.Wedge(np.pi), motion, (0, 2), wf.FirstExit()).law()
        >>> law.mean_exit_time().round(6).tolist()
        [4.0, inf]
        """
        setting = self._setting
        mean = setting.by_side(
            lambda problem, _, t: problem.mean_time(len(t)),
            lambda: math.inf if setting.reflects else 0.0,
            np.array(0),
            t=np.array(math.inf),
        )
        return mean if mean.ndim else float(mean)

    @cached_property
    def _setting(self) -> Setting:
        return Setting.of(self._domain, self._process, np.asarray(self._start, dtype=float))


def _not_nan(name: str, value: ArrayLike) -> Array:
    array = checks.floats(name, value)
    if np.isnan(array).any():
        raise ValueError(f"{name} must not be NaN.")
    return array


def _range(distance: tuple[ArrayLike, ArrayLike]) -> dict[str, Array]:
    try:
        first, second = distance
    except (TypeError, ValueError):
        raise ValueError(
            "distance must be a pair (low, high) of numbers or arrays, such as (0.5, np.inf). "
            "For the density at one distance, use exit_pdf."
        ) from None
    return {"low": _not_nan("distance", first), "high": _not_nan("distance", second)}


def _exp(logs: Array) -> Array:
    with np.errstate(all="ignore"):
        values: Array = np.exp(logs)
    return values
