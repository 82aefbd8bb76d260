"""The logarithm of the double sine function of periods 2π and 2β, less its quadratic part.

    ℓ(x) = ¼ ∫ exp(xt) / (t · sinh πt · sinh βt) dt,  along Im t = ½.

It is analytic above the real axis and on the part |x| < π + β of it, and fades like exp(−Im x).
Closing the contour upwards gives the two shifts, and t → −conj t the symmetry:

    ℓ(x) = ℓ(x − 2β) − log(1 + exp(i(x − β))),
    ℓ(x) = ℓ(x − 2π) − log(1 + exp(iπ(x − π)/β)),    ℓ(−conj x) = −conj ℓ(x).

These bring any x near the imaginary axis. There the integrand decays about like exp(−π|t|) for
every β up to π, the trapezoidal rule converges geometrically, and Taylor series stand in for it.
"""

from __future__ import annotations

import math

import numpy as np

from wedgeflow._base.arrays import Array, indices

_STEP, _REACH = 0.07, 13.0  # of the trapezoidal rule: exp(−π/step) and exp(−π·reach) are its errors
_SPACING, _CENTRES = 1.5, 27  # of the Taylor series; above the last, ℓ is below its own rounding
_NARROWEST = 0.75  # the series cover at least this much to each side of the imaginary axis
_GAUSS_NODES = 10
_SHORTEST_RUN = 16  # fewer shifts than this are taken one by one


class DoubleSine:
    """ℓ for one β, up to multiples of 2πi."""

    def __init__(self, opening: float) -> None:
        self._opening, self._window = opening, max(opening, _NARROWEST)
        ratio = math.hypot(self._window, _SPACING / 2) / (math.pi + opening)
        self._series = _taylor_series(opening, math.ceil(-35 / math.log(ratio)))
        self._runs = [(1, np.zeros(1), np.ones(1))]
        length = _SHORTEST_RUN
        while length * opening <= self._window:
            self._runs.append((length, *_gauss_sum(length)))
            length *= 2

    def __call__(self, points: Array) -> Array:
        """ℓ at complex points with ``Im ≥ 0``."""
        opening, flat = self._opening, points.ravel()
        x = np.abs(flat.real) + 1j * flat.imag
        value = np.zeros_like(x)
        while (rows := indices(x.real > math.pi + opening)).size:
            value[rows] -= _log_one_plus_wave((x[rows] - math.pi) * (math.pi / opening))
            x[rows] -= 2 * math.pi
        # That may have crossed the axis, so the symmetry is used a second time.
        value.real[flat.real < 0] *= -1
        mirrored = (flat.real < 0) != (x.real < 0)
        rest = self._near_axis(np.abs(x.real) + 1j * x.imag)
        rest.real[mirrored] *= -1
        total: Array = (value + rest).reshape(points.shape)
        return total

    def _near_axis(self, x: Array) -> Array:
        """ℓ for ``0 ≤ Re x ≤ π + β``; it overwrites x.

        A thin wedge needs very many shifts. A run of them that is no longer than its distance
        from the singularity at π + β is a smooth sum, which a Gauss rule gives to rounding.
        """
        opening, value = self._opening, np.zeros_like(x)
        clearances = [2 * opening * length for length, _, _ in self._runs[1:]] + [math.inf]
        rows = indices(x.real > self._window)
        for (length, nodes, weights), clearance in zip(self._runs, clearances, strict=True):
            near = rows
            while near.size:
                z = x[near]
                near = near[(z.real > self._window) & (abs(math.pi + opening - z) < clearance)]
                logs = _log_one_plus_wave(x[near] - opening * (1 + 2 * nodes[:, None]))
                value[near] -= (weights[:, None] * logs).sum(axis=0)
                x[near] -= 2 * opening * length
        centre = np.rint(np.minimum(x.imag / _SPACING, _CENTRES)).astype(np.intp)
        x -= 1j * _SPACING * centre
        series = self._series[-1].take(centre)
        for coefficients in self._series[-2::-1]:
            series *= x
            series += coefficients.take(centre)
        total: Array = value + series
        return total


def _log_one_plus_wave(x: Array) -> Array:
    """log(1 + exp(ix)), from real functions, which NumPy vectorises."""
    size, tangent = np.exp(-x.imag), np.tan(0.5 * x.real)
    scale = 2 * size / (1 + tangent * tangent)
    real, imaginary = (1 - size) + scale, scale * tangent
    value = np.empty_like(x)
    value.real = 0.5 * np.log(real * real + imaginary * imaginary)
    value.imag = np.arctan2(imaginary, real)
    return value


def _taylor_series(opening: float, terms: int) -> Array:
    """Coefficients by power and by centre; a last centre, of zeros, serves all that lies above."""
    t = np.arange(_STEP / 2, _REACH, _STEP) + 0.5j
    weights = _STEP / (4 * t * np.sinh(math.pi * t) * np.sinh(opening * t))
    powers = np.cumprod(np.vstack([weights, t / np.arange(1, terms)[:, None]]), axis=0)
    waves = np.exp(1j * _SPACING * np.arange(_CENTRES)[:, None] * t)
    right = np.einsum("pt,ct->pc", powers, waves)  # the half of the line with Re t > 0
    series = right - (-1.0) ** np.arange(terms)[:, None] * right.conj()
    return np.pad(series, ((0, 0), (0, 1)))


def _gauss_sum(length: int) -> tuple[Array, Array]:
    """Nodes and weights that sum polynomials over 0, 1, …, length − 1 (Golub and Welsch)."""
    k = np.arange(1.0, _GAUSS_NODES)
    jacobi = np.diag(k / 2 * np.sqrt((length * length - k * k) / (4 * k * k - 1)), -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes + (length - 1) / 2, length * vectors[0] ** 2
