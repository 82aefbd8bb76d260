"""An Ornstein–Uhlenbeck process for wedgeflow."""

from __future__ import annotations

import copy
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

import wedgeflow as wf

__all__ = ["OrnsteinUhlenbeck"]


class _ForAll(tuple[float, ...]):
    """One number that was given for every coordinate, however many there turn out to be."""

    __slots__ = ()


def _numbers(value: ArrayLike) -> tuple[float, ...]:
    array = np.asarray(value, dtype=float)
    if array.ndim > 1 or not array.size or not np.isfinite(array).all():
        raise ValueError(
            "rate and mean must each be a finite number, or one for each coordinate; "
            f"got {value!r}."
        )
    kind = _ForAll if isinstance(value, _ForAll) or not array.ndim else tuple
    return kind(array.tolist() if array.ndim else [float(array)] * 2)


def _covariance(value: ArrayLike | None) -> tuple[tuple[float, ...], ...]:
    covariance = wf.BrownianMotion(covariance=value).covariance
    if not isinstance(covariance, tuple):
        raise ValueError(f"covariance must be one matrix or variance; got {len(covariance)} rows.")
    return covariance


@attrs.frozen
class OrnsteinUhlenbeck(wf.Process):
    """The mean-reverting process ``dX = rate·(mean − X) dt + σ dW``, with σσᵀ = ``covariance``.

    Parameters
    ----------
    rate, mean : array_like, optional
        The speed of reversion, and the level that the process reverts to. Each is one number, or
        has one for each coordinate.
    covariance : array_like, optional
        A d×d matrix, or a single variance that every coordinate has.

    Examples
    --------
    >>> OrnsteinUhlenbeck(rate=2, mean=(1, 0)).drift_at(0.0, np.zeros((1, 2))).tolist()
    [[2.0, 0.0]]
    """

    rate: tuple[float, ...] = attrs.field(default=_ForAll((1, 1)), converter=_numbers)
    mean: tuple[float, ...] = attrs.field(default=_ForAll((0, 0)), converter=_numbers)
    covariance: tuple[tuple[float, ...], ...] = attrs.field(default=None, converter=_covariance)

    def in_dimension(self, dimension: int) -> OrnsteinUhlenbeck:
        noise = wf.BrownianMotion(covariance=self.covariance).in_dimension(dimension)
        sized: dict[str, Any] = {"covariance": noise.covariance}
        for name, given in (("rate", self.rate), ("mean", self.mean)):
            sized[name] = _ForAll(given[:1] * dimension) if isinstance(given, _ForAll) else given
            if len(sized[name]) != dimension:
                raise ValueError(
                    f"{name} has shape ({len(given)},), but the domain has dimension {dimension}. "
                    f"It must be one number, or have shape ({dimension},)."
                )
        if all(getattr(self, name) == value for name, value in sized.items()):
            return self
        own = copy.copy(self)  # the converters would take a multiple of the identity back to 2×2
        for name, value in sized.items():
            object.__setattr__(own, name, value)
        return own

    def drift_at(self, t: float, x: NDArray[Any]) -> NDArray[Any]:
        drift: NDArray[Any] = (self.mean - x) * self.rate
        return drift

    def diffusion_at(self, t: float, x: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(self.constant_diffusion, (len(x), *np.shape(self.covariance)))

    @property
    def constant_diffusion(self) -> NDArray[Any]:
        return np.linalg.cholesky(np.array(self.covariance))


@wf.hookimpl
def wedgeflow_processes() -> dict[str, type[wf.Process]]:
    return {"ou": OrnsteinUhlenbeck}
