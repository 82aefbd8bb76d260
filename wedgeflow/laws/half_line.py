"""Standard Brownian motion on [0, ∞), killed or reflected at 0."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array


def half_line_weight(x: ArrayLike, start: float, t: float, *, reflected: bool = False) -> Array:
    """The ratio of the killed or reflected density on [0, ∞) to the free density at ``x``.

    The motion is standard Brownian motion. For ``x ≥ 0`` the ratio is ``1 − exp(−2·start·x/t)`` if
    it is killed, and ``1 + exp(−2·start·x/t)`` if it is reflected. Below 0 the ratio is 0.

    Parameters
    ----------
    x : array_like
    start : float
        0 or more.
    t : float
    reflected : bool, optional
        Reflect at 0, instead of killing there.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> wf.laws.half_line_weight([-1, 0, 1], start=0, t=1, reflected=True).tolist()
    [0.0, 2.0, 2.0]
    """
    ends, start, t = (
        checks.finite("x", x),
        checks.number("start", start),
        checks.positive("t", t),
    )
    if start < 0:
        raise ValueError(f"start must not be negative; got {start:g}.")
    with np.errstate(all="ignore"):
        survival = -np.expm1(-2 * start * ends / t)
    return np.where(ends < 0, 0.0, 2 - survival if reflected else survival)[()]


def half_line_pdf(x: ArrayLike, start: float, t: float, *, reflected: bool = False) -> Array:
    """The density at time ``t`` of standard Brownian motion that is killed or reflected at 0.

    Parameters
    ----------
    x : array_like
    start : float
        0 or more.
    t : float
    reflected : bool, optional
        Reflect at 0, instead of killing there.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> print(f"{wf.laws.half_line_pdf(1, start=1, t=1):.6f}")
    0.344951
    """
    weight = half_line_weight(x, start, t, reflected=reflected)
    with np.errstate(all="ignore"):
        free = np.exp(-((checks.floats("x", x) - start) ** 2) / (2 * t)) / np.sqrt(2 * np.pi * t)
        density: Array = weight * free
    return density
