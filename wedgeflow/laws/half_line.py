"""Standard Brownian motion on [0, ∞), killed or reflected at 0."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array


def half_line_weight(x: ArrayLike, start: float, t: float, *, reflected: bool = False) -> Array:
    """The weight that turns a free end point ``x`` into a killed or reflected one.

    It is ``1 ∓ exp(−2·start·x/t)`` for ``x ≥ 0``, and 0 below.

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
    """Density at time ``t`` of the surviving or the reflected motion.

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
