"""Brownian motion with constant drift and covariance."""

from __future__ import annotations

from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Matrix, Point
from wedgeflow.processes.base import Process

_ASYMMETRY = 1e-6  # admits matrices that were rounded to single precision


def _drift(value: ArrayLike) -> Point:
    if callable(value):
        raise TypeError("drift must be a pair of numbers; for a function, use wf.ItoProcess.")
    return checks.point("drift", value)


def _covariance(value: ArrayLike | None) -> Matrix:
    given = checks.finite("covariance", 1.0 if value is None else value)
    if given.shape not in ((), (2, 2)):
        raise ValueError(
            f"covariance must be a 2×2 matrix or a scalar variance; got shape {given.shape}. "
            "For two independent variances, pass np.diag([v0, v1])."
        )
    matrix = given if given.ndim else given * np.eye(2)
    (a, b), (c, d) = matrix
    if not (a > 0 and d > 0 and abs(b - c) <= _ASYMMETRY * np.sqrt(a * d)) or (
        (b + c) ** 2 / 4 >= a * d * (1 - 1e-15)
    ):
        raise ValueError(
            f"covariance must be symmetric positive definite; got {given.tolist()}. Write it "
            "as [[s0**2, rho*s0*s1], [rho*s0*s1, s1**2]] with s0, s1 > 0 and -1 < rho < 1."
        )
    return checks.nested((matrix + matrix.T) / 2)


@final
@attrs.frozen
class BrownianMotion(Process):
    """Brownian motion with constant coefficients.

    Parameters
    ----------
    drift : array_like, optional
        Mean displacement per unit time.
    covariance : array_like, optional
        Covariance per unit time: a 2×2 matrix, or one variance for both coordinates.
        The default is the identity.

    Examples
    --------
    >>> wf.BrownianMotion(covariance=4)
    BrownianMotion(drift=(0.0, 0.0), covariance=((4.0, 0.0), (0.0, 4.0)))
    """

    drift: Point = attrs.field(default=(0, 0), converter=_drift)
    covariance: Matrix = attrs.field(default=None, converter=_covariance)

    @property
    def constant_drift(self) -> Array:
        return np.array(self.drift)

    @property
    def constant_diffusion(self) -> Array:
        return np.linalg.cholesky(np.array(self.covariance))

    def drift_at(self, t: float, x: Array) -> Array:
        return np.broadcast_to(self.constant_drift, (len(x), 2))

    def diffusion_at(self, t: float, x: Array) -> Array:
        return np.broadcast_to(self.constant_diffusion, (len(x), 2, 2))
