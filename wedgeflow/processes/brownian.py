"""Brownian motion with constant drift and covariance."""

from __future__ import annotations

from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Matrix, Point
from wedgeflow._base.values import by_value, frozen_copy
from wedgeflow.processes.base import Process

_ASYMMETRY = 1e-6  # admits matrices that were rounded to single precision


def _drift(value: ArrayLike) -> Point | Array:
    if callable(value):
        raise TypeError("drift must be a pair of numbers; for a function, use wf.ItoProcess.")
    return checks.point_or_rows("drift", value)


def _covariance(value: ArrayLike | None) -> Matrix | Array:
    given = checks.finite("covariance", 1.0 if value is None else value)
    if given.ndim and (given.shape[-2:] != (2, 2) or given.ndim > 3 or not given.size):
        raise ValueError(
            "covariance must be a 2×2 matrix, a scalar variance, or rows of shape (m, 2, 2); got "
            f"shape {given.shape}. For two independent variances, pass np.diag([v0, v1])."
        )
    matrix = given if given.ndim else given * np.eye(2)
    (a, c), (b, d) = matrix.T
    valid = (a > 0) & (d > 0) & (abs(b - c) <= _ASYMMETRY * np.sqrt(abs(a * d)))
    valid &= (b + c) ** 2 / 4 < a * d * (1 - 1e-15)
    if not valid.all():
        row = int(np.argmin(valid))
        got = f"{given[row].tolist()} in row {row}" if given.ndim == 3 else given.tolist()
        raise ValueError(
            f"covariance must be symmetric positive definite; got {got}. Write it "
            "as [[s0**2, rho*s0*s1], [rho*s0*s1, s1**2]] with s0, s1 > 0 and -1 < rho < 1."
        )
    symmetric = (matrix + np.swapaxes(matrix, -1, -2)) / 2
    return frozen_copy(symmetric) if given.ndim == 3 else checks.nested(symmetric)


@final
@attrs.frozen
class BrownianMotion(Process):
    """Brownian motion with constant coefficients.

    Either coefficient may have m rows, one for each trial or scenario. Path i of a simulation
    then uses row i mod m, and the arguments of its laws broadcast against ``(m,)``.

    Parameters
    ----------
    drift : array_like, shape (2,) or (m, 2), optional
        Mean displacement per unit time.
    covariance : array_like, shape (2, 2) or (m, 2, 2), optional
        Covariance per unit time, or one variance for both coordinates. The default is the identity.

    Examples
    --------
    >>> wf.BrownianMotion(covariance=4)
    BrownianMotion(drift=(0.0, 0.0), covariance=((4.0, 0.0), (0.0, 4.0)))
    """

    drift: Point | Array = attrs.field(
        default=(0, 0), converter=_drift, eq=by_value, repr=checks.brief
    )
    covariance: Matrix | Array = attrs.field(
        default=None, converter=_covariance, eq=by_value, repr=checks.brief
    )

    def __attrs_post_init__(self) -> None:
        checks.common_rows(drift=self.drift, covariance=self.covariance)

    @property
    def constant_drift(self) -> Array:
        return np.asarray(self.drift)

    @property
    def constant_diffusion(self) -> Array:
        """Cholesky's factor, written out: LAPACK is slow on a stack of small matrices."""
        covariance = np.asarray(self.covariance)
        factor = np.zeros(covariance.shape, order="F")
        factor[..., 0, 0] = first = np.sqrt(covariance[..., 0, 0])
        factor[..., 1, 0] = shared = covariance[..., 1, 0] / first
        factor[..., 1, 1] = np.sqrt(covariance[..., 1, 1] - shared * shared)
        return factor

    def drift_at(self, t: float, x: Array) -> Array:
        return np.broadcast_to(_at_points("drift", self.constant_drift, 1, len(x)), (len(x), 2))

    def diffusion_at(self, t: float, x: Array) -> Array:
        return np.broadcast_to(
            _at_points("diffusion", self.constant_diffusion, 2, len(x)), (len(x), 2, 2)
        )


def _at_points(name: str, coefficient: Array, axes: int, n: int) -> Array:
    """One value, or one for each point, as there is in the copy that a simulation asks."""
    if coefficient.ndim > axes and len(coefficient) not in (1, n):
        raise ValueError(
            f"The {name} has rows, and a point alone does not say which is its own. Read "
            f"constant_{name}; a process built on this one must subclass wf.Wrapper."
        )
    return coefficient
