"""A diffusion given by functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Matrix
from wedgeflow.processes.base import Process

Coefficient: TypeAlias = Callable[[float, Array], Array]


def _diffusion(value: Coefficient | ArrayLike | None) -> Coefficient | Matrix:
    if callable(value):
        return value
    matrix = checks.finite("diffusion", 1.0 if value is None else value)
    matrix = checks.square("diffusion", matrix if matrix.ndim else matrix * np.eye(2))
    return checks.nested(checks.invertible("diffusion", matrix))


@final
@attrs.frozen
class ItoProcess(Process):
    """The solution of ``dX = drift(t, X) dt + diffusion(t, X) dW``.

    Parameters
    ----------
    drift : callable
        ``drift(t, x)`` maps ``(n, 2)`` points to ``(n, 2)``.
    diffusion : array_like or callable, optional
        σ, not the covariance σσᵀ: a 2×2 matrix, a multiple of the identity (1 by default), or
        a function ``diffusion(t, x)`` that returns ``(n, 2, 2)``.

    Examples
    --------
    >>> wf.ItoProcess(lambda t, x: -x).drift_at(0.0, np.ones((1, 2))).tolist()
    [[-1.0, -1.0]]
    """

    drift: Coefficient
    diffusion: Coefficient | Matrix = attrs.field(default=None, converter=_diffusion)

    def __attrs_post_init__(self) -> None:
        checks.function("drift", self.drift, "(t, x) -> (n, 2) (else use wf.BrownianMotion)")

    @property
    def constant_diffusion(self) -> Array | None:
        return None if callable(self.diffusion) else np.array(self.diffusion)

    def drift_at(self, t: float, x: Array) -> Array:
        return self.drift(t, x)

    def diffusion_at(self, t: float, x: Array) -> Array:
        if callable(self.diffusion):
            return self.diffusion(t, x)
        return np.broadcast_to(np.array(self.diffusion), (len(x), 2, 2))
