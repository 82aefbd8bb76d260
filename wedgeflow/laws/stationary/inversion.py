"""Inverting the Laplace transform of a positive function, to a small relative error.

    f(x) = (1/2πi) ∫ F(s)·exp(−sx) ds,  upwards.

Since f is positive, |F| on a vertical line is largest on the real axis. A contour through the real
minimum of the integrand therefore adds up terms no larger than the answer, however small that is.
All singularities here are real, so the contour may bend to where exp(−sx) decays. It is a hyperbola
at π/8 to the vertical, on which the trapezoidal rule converges geometrically, and whose nodes
spread geometrically too: poles need no residues, even if they coincide or meet a branch point.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.laws.stationary.transform import complex_log

_BEND = math.pi / 8  # also the half-width of the strip in which the integrand is analytic and small
_STEP = 0.075
_FIRST_NODES, _MORE_NODES, _MOST_NODES = 64, 16, 1600
_NEGLIGIBLE = -36.0
_PROBES = np.linspace(0, 1, 9)
_BLOCK = 256  # values summed at once, so that the work stays in the cache


def band_width(shape: float) -> float:
    """The range of log x that one contour serves, if f is no sharper than a gamma density."""
    return min(math.log(4), 5 / math.sqrt(shape))


def lowest(log_f: Callable[[Array], Array], low: Array, high: Array, shape: float) -> Array:
    """For each row, about where |Σ exp(log_f)| is least; it must have a single trough."""
    while True:
        probes = low[:, None] + (high - low)[:, None] * _PROBES
        logs = log_f(probes)
        peak = logs.real.max(axis=0)
        sizes = peak + np.log(abs(np.exp(logs - peak).sum(axis=0)))
        best: Array = probes[np.arange(len(low)), np.fmin(sizes, np.inf).argmin(axis=1)]
        spacing = (high - low) * _PROBES[1]
        if spacing.max() < 1 / math.sqrt(shape):
            return best
        low, high = np.maximum(best - spacing, low), np.minimum(best + spacing, high)


@attrs.frozen(eq=False)
class Contours:
    """One contour a row, with the transform's values on it.

    Attributes
    ----------
    offsets : ndarray
        The nodes of the upper half, less the point at which the contour crosses the real axis.
    nearest : ndarray
        The argument nearest to 0 that each row serves.
    terms, sizes : ndarray
        The rule's terms for that argument; and the same from the moduli of the transform's parts.
    scale : ndarray
        The log of the factor that was taken out of each row.
    """

    offsets: Array
    nearest: Array
    terms: Array
    sizes: Array
    scale: Array

    @classmethod
    def of(
        cls, log_f: Callable[[Array], Array], room: Array, x: Array, shape: float, steep: int = 1
    ) -> Contours:
        """Lay contours that cross the axis at a distance ``room`` from the nearest singularity.

        ``log_f(offsets)`` gives the logs of the transform's parts along a new first axis. ``x`` is
        the argument nearest to 0 that each row will serve, which needs the longest contour.
        The bend and the step are divided by ``steep``.
        """
        width = (2 * room * min(1, 2 / math.sqrt(shape)))[:, None]
        bend, step = np.where(x < 0, -_BEND, _BEND)[:, None] / steep, _STEP / steep
        offsets, logs, count, peak = [], [], 0, np.full(len(x), -np.inf)
        while count < steep * _MOST_NODES:
            checkpoint()
            t = step * (count + 0.5 + np.arange(steep * (_MORE_NODES if count else _FIRST_NODES)))
            count += len(t)
            offsets.append(width * (np.sin(bend + 1j * t) - np.sin(bend)))
            weights = complex_log(np.cos(bend + 1j * t)) - x[:, None] * offsets[-1]
            logs.append(log_f(offsets[-1]) + weights)
            sizes = logs[-1].real.max(axis=0)
            peak = np.maximum(peak, sizes.max(axis=1))
            if not (sizes[:, -1] > peak + _NEGLIGIBLE).any():
                break
        parts = np.exp(np.concatenate(logs, axis=-1) - peak[:, None])
        scale = peak + np.log(width[:, 0] * (step / math.pi))
        return cls(np.hstack(offsets), x, parts.sum(axis=0), abs(parts).sum(axis=0), scale)

    def invert(self, rows: Array, x: Array, noise: float) -> tuple[Array, Array]:
        """log f(x) + x·(the crossing point), each by its row's contour, and the error of that.

        The error is the transform's ``noise``, magnified by cancellation, plus the square of that
        of a rule with every other node.
        """
        value, error = np.empty(len(x)), np.empty(len(x))
        signs = (-1.0) ** np.arange(self.terms.shape[1])
        for first in range(0, len(x), _BLOCK):
            checkpoint()
            block = slice(first, first + _BLOCK)
            own = rows[block]
            exponents = (self.nearest[own] - x[block])[:, None] * self.offsets[own]
            decay = np.exp(exponents.real)
            tangent = np.tan(0.5 * exponents.imag)
            scale = 2 * decay / (1 + tangent * tangent)
            terms = self.terms[own] * (scale - decay + 1j * (scale * tangent))
            total, size = abs(terms.real.sum(axis=1)), (self.sizes[own] * decay).sum(axis=1)
            total = np.maximum(total, noise * size)
            coarse = (terms.imag * signs).sum(axis=1) / size
            value[block] = np.log(total) + self.scale[own]
            error[block] = (noise + coarse * coarse) * size / total
        return value, error
