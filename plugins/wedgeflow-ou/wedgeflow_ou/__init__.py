"""An Ornstein–Uhlenbeck process for wedgeflow."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

import wedgeflow as wf

__all__ = ["OrnsteinUhlenbeck"]


def _pair(value: ArrayLike) -> tuple[float, float]:
    array = np.asarray(value, dtype=float)
    if array.shape not in ((), (2,)) or not np.isfinite(array).all():
        raise ValueError(f"Expected a finite number, or one for each coordinate; got {value!r}.")
    first, second = np.broadcast_to(array, 2).tolist()
    return first, second


def _covariance(value: ArrayLike | None) -> tuple[tuple[float, ...], ...]:
    covariance = wf.BrownianMotion(covariance=value).covariance
    if not isinstance(covariance, tuple):
        raise ValueError(f"covariance must be one matrix or variance; got {len(covariance)} rows.")
    return covariance


@attrs.frozen
class OrnsteinUhlenbeck(wf.Process):
    """``dX = rate·(mean − X) dt + σ dW``, with σσᵀ = ``covariance``.

    Parameters
    ----------
    rate, mean : array_like, optional
        One number, or one for each coordinate.
    covariance : array_like, optional
        A 2×2 matrix, or one variance for both coordinates.

    Examples
    --------
    >>> OrnsteinUhlenbeck(rate=2, mean=(1, 0)).drift_at(0.0, np.zeros((1, 2))).tolist()
    [[2.0, 0.0]]
    """

    rate: tuple[float, float] = attrs.field(default=(1, 1), converter=_pair)
    mean: tuple[float, float] = attrs.field(default=(0, 0), converter=_pair)
    covariance: tuple[tuple[float, ...], ...] = attrs.field(default=None, converter=_covariance)

    def drift_at(self, t: float, x: NDArray[Any]) -> NDArray[Any]:
        drift: NDArray[Any] = (self.mean - x) * self.rate
        return drift

    def diffusion_at(self, t: float, x: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(self.constant_diffusion, (len(x), 2, 2))

    @property
    def constant_diffusion(self) -> NDArray[Any]:
        return np.linalg.cholesky(np.array(self.covariance))


@wf.hookimpl
def wedgeflow_processes() -> dict[str, type[wf.Process]]:
    return {"ou": OrnsteinUhlenbeck}
