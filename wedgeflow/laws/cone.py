"""The heat kernel of a cone in any dimension, from the spectrum of its cross-section."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._special.bessel import log_ive


def cone_pdf(
    points: ArrayLike,
    start: ArrayLike,
    t: float,
    eigenvalues: ArrayLike,
    eigenfunctions: Callable[[Array], Array],
) -> Array:
    """The density of standard Brownian motion in a cone whose apex is at the origin.

    The density per unit volume is
    ``(r·r₀)^(1 − d/2)/t · exp(−(r² + r₀²)/2t) · Σ I_νⱼ(r·r₀/t)·mⱼ(x/r)·mⱼ(x₀/r₀)``.
    Here r and r₀ are the radii of the point x and the start x₀, and ``νⱼ² = λⱼ + (d/2 − 1)²``. You
    supply the eigenvalues λⱼ and eigenfunctions mⱼ of the cone's cross-section, up to
    ν ≈ 10 + 9·√(r·r₀/t). Neumann eigenpairs give reflected motion, and Dirichlet eigenpairs give
    killed motion.

    The error is small relative to the peak of the density, so the far tails are not accurate. A
    negative sum is returned as 0.

    Parameters
    ----------
    points : array_like, shape (..., d)
        Points of the cone.
    start : array_like, shape (d,)
    t : float
    eigenvalues : array_like, shape (k,)
        The λⱼ ≥ 0 of minus the Laplace–Beltrami operator on the cone's part of the unit sphere.
    eigenfunctions : callable
        Maps ``(n, d)`` unit vectors to the ``(n, k)`` values of the orthonormal mⱼ.

    Returns
    -------
    float or ndarray, shape (...)

    Examples
    --------
    >>> nu = np.arange(1, 20) * np.pi / 0.9
    >>> modes = lambda u: np.sqrt(2 / 0.9) * np.sin(nu * np.arctan2(u[:, 1:], u[:, :1]))
    >>> print(f"{wf.laws.cone_pdf(wf.polar(1.2, 0.7), wf.polar(1.5, 0.3), 1, nu**2, modes):.12f}")
    0.014042944220
    """
    array, origin = checks.finite("points", points), checks.finite("start", start)
    spectrum, t = checks.finite("eigenvalues", eigenvalues), checks.positive("t", t)
    checks.function("eigenfunctions", eigenfunctions, "(n, d) -> (n, k)")
    if origin.ndim != 1 or origin.size < 2 or array.shape[-1:] != origin.shape:
        raise ValueError(
            "start must have shape (d,) and points (..., d), with d ≥ 2; "
            f"got {origin.shape} and {array.shape}."
        )
    if spectrum.ndim != 1 or not spectrum.size or spectrum.min() < 0:
        raise ValueError(f"eigenvalues must be a list of numbers ≥ 0; got {spectrum.tolist()}.")

    stacked = np.vstack([origin, array.reshape(-1, origin.size)])
    radius = np.linalg.norm(stacked, axis=1)
    # At the apex only a constant mode counts, so any direction in the cone will do.
    stacked[radius == 0] = stacked[radius.argmax()] if radius.any() else np.eye(origin.size)[0]
    directions = stacked / np.linalg.norm(stacked, axis=1, keepdims=True)
    shape = (len(stacked), spectrum.size)
    modes = checks.shaped(
        "eigenfunctions(u)", eigenfunctions(directions), shape, f"of shape {shape}"
    )

    index = origin.size / 2 - 1
    with np.errstate(all="ignore"):
        z = np.maximum(radius[1:, None] * radius[0] / t, 1e-300)
        log_terms = log_ive(np.sqrt(spectrum + index**2), z) - index * np.log(z)
        log_terms -= (radius[1:, None] - radius[0]) ** 2 / (2 * t) + (index + 1) * np.log(t)
        density: Array = np.maximum((np.exp(log_terms) * modes[1:] * modes[0]).sum(axis=1), 0.0)
    return density.reshape(array.shape[:-1])[()]
