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
from wedgeflow._base.values import Unsized, replaced
from wedgeflow.processes.base import Process

Coefficient: TypeAlias = Callable[[float, Array], Array]


def _diffusion(value: Coefficient | ArrayLike | None) -> Coefficient | Matrix:
    if callable(value) or isinstance(value, Unsized):
        return value
    given = checks.finite("diffusion", 1.0 if value is None else value)
    matrix = checks.square("diffusion", given, len(given)) if given.ndim else given * np.eye(2)
    checks.invertible("diffusion", matrix)
    return checks.nested(matrix) if given.ndim else Unsized.identity(float(given))


@final
@attrs.frozen
class ItoProcess(Process):
    """The solution of ``dX = drift(t, X) dt + diffusion(t, X) dW``.

    Parameters
    ----------
    drift : callable
        ``drift(t, x)`` maps ``(n, d)`` points to ``(n, d)``.
    diffusion : array_like or callable, optional
        σ, not the covariance σσᵀ: a d×d matrix, a multiple of the identity (1 by default), or
        a function ``diffusion(t, x)`` that returns ``(n, d, d)``. For d = 1 either function may
        return one number for each point.

    Examples
    --------
    >>> wf.ItoProcess(lambda t, x: -x).drift_at(0.0, np.ones((1, 2))).tolist()
    [[-1.0, -1.0]]
    """

    drift: Coefficient
    diffusion: Coefficient | Matrix = attrs.field(default=None, converter=_diffusion)

    def __attrs_post_init__(self) -> None:
        checks.function("drift", self.drift, "(t, x) -> (n, d) (else use wf.BrownianMotion)")

    @property
    def constant_diffusion(self) -> Array | None:
        return None if callable(self.diffusion) else np.array(self.diffusion)

    def in_dimension(self, dimension: int) -> ItoProcess:
        if isinstance(self.diffusion, Unsized) and len(self.diffusion) != dimension:
            return replaced(self, diffusion=Unsized.identity(self.diffusion[0][0], dimension))
        return self

    def drift_at(self, t: float, x: Array) -> Array:
        return self.drift(t, x)

    def diffusion_at(self, t: float, x: Array) -> Array:
        if callable(self.diffusion):
            return self.diffusion(t, x)
        matrix = np.array(self.in_dimension(np.shape(x)[-1]).diffusion)
        return np.broadcast_to(matrix, (len(x), *matrix.shape))
