"""Brownian motion with constant drift and covariance."""

from __future__ import annotations

import reprlib
from functools import cached_property, lru_cache
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, cholesky
from wedgeflow._base.checks import Matrix, Point
from wedgeflow._base.values import Unsized, by_value, frozen_copy, replaced
from wedgeflow.processes.base import Process

_ASYMMETRY = 1e-6  # admits matrices that were rounded to single precision


def _drift(value: ArrayLike) -> Point | Array:
    if callable(value):
        raise TypeError("drift must be numbers; for a function, use wf.ItoProcess.")
    if isinstance(value, Unsized):
        return Unsized(map(float, value))
    return checks.point_or_rows("drift", value)


def _covariance(value: ArrayLike | None) -> Matrix | Array:
    if isinstance(value, Unsized):
        return value
    given = checks.finite("covariance", 1.0 if value is None else value)
    if given.ndim and not (
        1 < given.ndim < 4 and 0 < given.shape[-1] == given.shape[-2] <= given.size
    ):
        raise ValueError(
            "covariance must be a d×d matrix, a scalar variance, or rows of shape (m, d, d); got "
            f"shape {given.shape}. For independent variances, pass np.diag([v0, v1])."
        )
    if not given.ndim and given > 0:
        return Unsized.identity(float(given))
    matrix = np.atleast_2d(given)
    symmetric = (matrix + matrix.swapaxes(-1, -2)) / 2
    variances, roots = (each.diagonal(0, -2, -1) for each in (matrix, cholesky(symmetric)))
    scale = np.sqrt(np.abs(variances[..., None] * variances[..., None, :]))
    valid = np.abs(matrix - symmetric) <= _ASYMMETRY / 2 * scale
    # What the earlier coordinates leave of each variance must stand out from rounding.
    valid &= (roots * roots > 1e-15 * (matrix.shape[-1] - 1) * variances)[..., None]
    if not valid.all():
        row = int(np.argmin(valid.all(axis=(-2, -1))))
        got = reprlib.repr((given[row] if given.ndim == 3 else given).tolist())
        raise ValueError(
            f"covariance must be symmetric positive definite; got {got}"
            f"{f' in row {row}' * (given.ndim == 3)}. Write entry i, j as rho[i, j]*s[i]*s[j], "
            "with each s positive, and correlations rho whose eigenvalues are all positive."
        )
    return frozen_copy(symmetric) if given.ndim == 3 else checks.nested(symmetric)


@final
@attrs.frozen
class BrownianMotion(Process):
    """Brownian motion with constant coefficients.

    Either coefficient may have m rows, one for each trial or scenario. Path i of a simulation
    then uses row i mod m, and the arguments of its laws broadcast against ``(m,)``. If neither
    coefficient shows the dimension d, the motion takes that of its domain.

    Parameters
    ----------
    drift : array_like, shape (d,) or (m, d), optional
        Mean displacement per unit time; none by default. A number is a drift for d = 1.
    covariance : array_like, shape (d, d) or (m, d, d), optional
        Covariance per unit time, or one variance for each coordinate. The default is the identity.

    Examples
    --------
    >>> wf.BrownianMotion(covariance=4)
    BrownianMotion(drift=(0.0, 0.0), covariance=((4.0, 0.0), (0.0, 4.0)))
    """

    drift: Point | Array = attrs.field(
        default=Unsized((0, 0)), converter=_drift, eq=by_value, repr=checks.brief
    )
    covariance: Matrix | Array = attrs.field(
        default=None, converter=_covariance, eq=by_value, repr=checks.brief
    )

    def __attrs_post_init__(self) -> None:
        checks.common_rows(drift=self.drift, covariance=self.covariance)
        shapes = [np.shape(v) for v in (self.drift, self.covariance) if not isinstance(v, Unsized)]
        if len({shape[-1] for shape in shapes}) > 1:
            raise ValueError(
                f"drift has shape {shapes[0]} and covariance has shape {shapes[1]}, so their "
                "dimensions disagree. They must be (d,) and (d, d), each with any rows in front."
            )
        for name, value in self._sized(shapes[0][-1] if shapes else 2).items():
            object.__setattr__(self, name, value)

    @property
    def constant_drift(self) -> Array:
        return np.asarray(self.drift)

    @property
    def constant_diffusion(self) -> Array:
        """Cholesky's factor of the covariance."""
        return self._factor.copy(order="K")

    def in_dimension(self, dimension: int) -> BrownianMotion:
        for name, axes in (("drift", 1), ("covariance", 2)):
            if not isinstance(value := getattr(self, name), Unsized):
                checks.in_dimension(name, value, dimension, axes)
        if not (sized := self._sized(dimension)):
            return self
        if type(self) is BrownianMotion:  # neither coefficient was given with a dimension
            return _isotropic(self.covariance[0][0], dimension)
        return replaced(self, **sized)

    def drift_at(self, t: float, x: Array) -> Array:
        drift = self.in_dimension(np.shape(x)[-1]).constant_drift
        return np.broadcast_to(_at_points("drift", drift, 1, len(x)), np.shape(x))

    def diffusion_at(self, t: float, x: Array) -> Array:
        n, dimension = np.shape(x)
        diffusion = self.in_dimension(dimension).constant_diffusion
        return np.broadcast_to(_at_points("diffusion", diffusion, 2, n), (n, dimension, dimension))

    @property
    def _checks_itself(self) -> bool:
        return type(self) is BrownianMotion

    @cached_property
    def _factor(self) -> Array:
        covariance = np.asarray(self.covariance)
        return np.sqrt(covariance) if isinstance(self.covariance, Unsized) else cholesky(covariance)

    def _sized(self, dimension: int) -> dict[str, Unsized]:
        """New values, in this dimension, for the coefficients that were given without one."""
        sized = {}
        if isinstance(self.drift, Unsized) and len(self.drift) != dimension:
            sized["drift"] = Unsized([0.0] * dimension)
        if isinstance(self.covariance, Unsized) and len(self.covariance) != dimension:
            sized["covariance"] = Unsized.identity(self.covariance[0][0], dimension)
        return sized


@lru_cache(maxsize=64)
def _isotropic(variance: float, dimension: int) -> BrownianMotion:
    """Motion without drift and with one variance, which every simulation of it can share."""
    motion = BrownianMotion(covariance=variance)
    return replaced(motion, **motion._sized(dimension))


def _at_points(name: str, coefficient: Array, axes: int, n: int) -> Array:
    """Return a coefficient, after checking that it has one value or one for each point."""
    if coefficient.ndim > axes and len(coefficient) not in (1, n):
        raise ValueError(
            f"The {name} has rows, and a point alone does not say which is its own. Read "
            f"constant_{name}; a process built on this one must subclass wf.Wrapper."
        )
    return coefficient
