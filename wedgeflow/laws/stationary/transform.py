"""The transforms of the stationary law, in standard form: unit noise, and a drift of length 1.

Let M(θ) = E exp(θ·Z), and let φᵢ be the transform of the measure that local time leaves on side i,
which has direction eᵢ and unit push vᵢ. Itô's formula for exp(θ·Z) gives

    (½|θ|² + μ·θ) M(θ) + (θ·v₀) φ₀(θ·e₀) + (θ·v₁) φ₁(θ·e₁) = 0.

The first factor vanishes on a circle. With θ·e₀ = cos ψ − cos u on it, where ψ is the angle of −μ,
what remains is a difference equation in u of step 2β, and four double sines solve it. Each is
regular as far as a positive measure's transform must be. Side 1 is side 0 of the mirror image.
Everything is kept in logarithms: in a thin wedge the values span thousands of decades.
"""

from __future__ import annotations

import math

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.laws.stationary.double_sine import DoubleSine

EPSILON = float(np.finfo(float).eps)
_CIRCLE = np.exp(1j * np.pi * (np.arange(12) + 0.5) / 12)  # the upper half of 24 points


class SideTransform:
    """φ₀, for a side along the first axis.

    Attributes
    ----------
    mass : float
        φ₀(0), the rate of local time.
    pole : float
        The first pole in u.
    limit : float
        The first singularity in θ·e₀: that pole, or the branch point u = π.
    """

    def __init__(
        self, sine: DoubleSine, opening: float, load: float, push: float, other: float
    ) -> None:
        self._sine, self._load, self._push = sine, load, push
        self._power = (math.pi - push + other) / opening  # 1 − α
        above = math.pi - opening - load + 2 * other
        below = 2 * push - load - opening - math.pi
        self._shifts = np.array([above, -above, -below, below])
        self.mass = math.sin(load - other) / math.sin(push - other)
        self.pole = min(2 * push - load, 2 * opening + load - 2 * other)
        first = min(self.pole, math.pi)
        self.limit = 2 * math.sin((first + load) / 2) * math.sin((first - load) / 2)
        self.clearance = self.pole - abs(load)
        self._scale = math.log(self.mass) - self._unscaled(np.array([abs(load) + 0j]))[0]

    def log(self, s: Array) -> Array:
        """log φ₀(s), for complex s off the real axis or real s below ``limit``."""
        upper = s.real + 1j * np.abs(s.imag)
        half = self._load / 2
        u, _ = angle_from(math.sin(half) ** 2 + upper / 2, math.cos(half) ** 2 - upper / 2)
        value: Array = self._unscaled(u) + self._scale
        value.imag[s.imag < 0] *= -1
        return value

    def log_flux(self, u: Array) -> Array:
        """The log of (θ·v₀)·φ₀ at the point u of the circle, for ``Im u > 0``."""
        wave, load, push = np.exp(1j * u), self._load, self._push
        factor = (wave * np.exp(1j * (2 * push - load)) - 1) * (1 - wave * np.exp(1j * load)) / 2
        value: Array = self._unscaled(u) + self._scale + complex_log(factor) - 1j * (u + push)
        return value

    def _unscaled(self, u: Array) -> Array:
        a, b, c, d = self._sine(np.add.outer(self._shifts, u))
        value: Array = (a - b) + (c - d) + 1j * self._power * u
        return value


class Transform:
    """The transforms of one stable problem in the wedge ``0 ≤ angle ≤ opening``.

    Parameters
    ----------
    opening, load : float
        β, and the angle ψ of −μ.
    pushes : tuple of float
        The angles a₀ and a₁ of the pushes, with a₁ < ψ < a₀ < a₁ + π.

    Attributes
    ----------
    alpha : float
        The density is like r^(−α) at the corner.
    shape : float
        2 − α. Nothing in the law is more concentrated than a gamma law of about this shape.
    noise : float
        An estimate of the relative rounding error of φ₀ and φ₁.
    """

    def __init__(self, opening: float, load: float, pushes: tuple[float, float]) -> None:
        self.opening, self.load, self.pushes = opening, load, pushes
        first, second = pushes
        sine = DoubleSine(opening)
        self.sides = (
            SideTransform(sine, opening, load, first, second),
            SideTransform(sine, opening, opening - load, opening - second, opening - first),
        )
        excess = first - second + opening - math.pi
        self.alpha = excess / opening if abs(excess) > 64 * EPSILON else 0.0
        self.shape = 2 - self.alpha
        clearance = min(side.clearance for side in self.sides)
        self.noise = EPSILON * (4 + 8 / opening + 4 / clearance)

    def ray_limit(self, angle: Array) -> Array:
        """The w of the first singularity of `log_ray`: a pole of either side, or π."""
        first, second = self.sides
        pole = np.minimum(first.pole + angle, second.pole + (self.opening - angle))
        limit: Array = np.minimum(pole, math.pi)
        return limit

    def log_ray(self, angle: Array, gap: Array) -> Array:
        """The logs of two terms that add up to ∫ p(r, angle)·exp(r·cos(ψ − angle) − r·cos w) dr.

        Here cos w = cos(ray_limit) + gap, for a complex gap with ``Im < 0``.
        """
        half = self.ray_limit(angle) / 2
        w, log_sine = angle_from(np.sin(half) ** 2 - gap / 2, np.cos(half) ** 2 + gap / 2)
        first, second = self.sides
        terms = first.log_flux(w - angle), second.log_flux(w - (self.opening - angle))
        logs: Array = np.stack(terms) - log_sine
        return logs

    def line_limit(self, u: Array, v: Array) -> Array:
        """The largest s up to which M is finite at s·(u, v), a unit vector; it may be infinite."""
        first, second = (
            np.where(along > 0, side.limit / along, np.inf)
            for side, along in zip(self.sides, self.along_sides(u, v), strict=True)
        )
        chord = 2 * _component(self.load, u, v)
        blocked = (chord > 0) & self._faces_wedge(chord * u, chord * v)
        limit: Array = np.minimum(np.minimum(first, second), np.where(blocked, chord, np.inf))
        return limit

    def log_line(self, u: Array, v: Array, s: Array) -> Array:
        """The logs of two terms that add up to M at s·(u, v), for a unit vector and complex s."""
        terms = [
            side.log(s * along) + np.log(_component(push, u, v) + 0j)
            for side, along, push in zip(
                self.sides, self.along_sides(u, v), self.pushes, strict=True
            )
        ]
        logs: Array = np.stack(terms) - complex_log(_component(self.load, u, v) - s / 2)
        return logs

    def log_mgf(self, u: Array, v: Array) -> tuple[Array, Array]:
        """log M at real points, ``inf`` where it diverges, and its error."""
        first, second = (
            side.limit - along
            for side, along in zip(self.sides, self.along_sides(u, v), strict=True)
        )
        room = np.minimum(first, second)
        x, y = u - math.cos(self.load), v - math.sin(self.load)
        radius, blocked = np.hypot(x, y), self._faces_wedge(u, v)
        finite = (room > 0) & ~(blocked & (radius >= 1))
        value, error = np.full(u.shape, np.inf), np.zeros(u.shape)
        # On the rest of the circle the formula is 0/0, so M is taken as its mean round a small
        # complex loop across the circle.
        loop = np.minimum(room / (4 * self.shape), 0.5)
        near = finite & ~blocked & (abs(radius - 1) < loop / 8)
        rows = finite & ~near
        value[rows], error[rows] = self._log_mean(u[rows, None] + 0j, v[rows, None] + 0j)
        offsets = (loop / radius)[near, None] * _CIRCLE
        value[near], error[near] = self._log_mean(
            u[near, None] + x[near, None] * offsets, v[near, None] + y[near, None] * offsets
        )
        margin = np.where(blocked, np.minimum(room, 1 - radius), room)
        return value, np.where(finite, error + 2 * EPSILON / margin, 0.0)

    def along_sides(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The components along each side; one that is only rounding becomes 0."""
        slack = 4 * EPSILON * (abs(u) + abs(v))
        first, second = (_component(angle, u, v) for angle in (0.0, self.opening))
        return first * (abs(first) > slack), second * (abs(second) > slack)

    def _log_mean(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The log of the mean real part of M over each row of complex points, and its error."""
        kernel = _component(self.load, u, v) - (u * u + v * v) / 2
        logs = np.stack([s.log(a) for s, a in zip(self.sides, self.along_sides(u, v), strict=True)])
        peak = logs.real.max(axis=(0, 2))
        terms = np.stack([_component(push, u, v) for push in self.pushes]) / kernel
        terms *= np.exp(logs - peak[:, None])
        mean = abs(terms.sum(axis=0).real.mean(axis=1))
        return peak + np.log(mean), self.noise * abs(terms).sum(axis=0).mean(axis=1) / mean

    def _faces_wedge(self, u: Array, v: Array) -> Array:
        """Whether θ + μ points into the wedge. On that arc of the circle M has a true pole."""
        angle = np.arctan2(v - math.sin(self.load), u - math.cos(self.load))
        faces: Array = (angle > 0) & (angle < self.opening)
        return faces


def angle_from(sine_squared: Array, cosine_squared: Array) -> tuple[Array, Array]:
    """The w above [0, π] with these sin²(w/2) and cos²(w/2), and log sin w.

    Given both, it keeps its digits near 0 and near π. On the real axis it is the limit from above.
    """
    sine = np.sqrt(sine_squared.real + 1j * abs(sine_squared.imag))
    cosine = np.sqrt(cosine_squared.real + 1j * abs(cosine_squared.imag)).conj()
    w = 2j * complex_log(cosine - 1j * sine)
    return w.real + 1j * abs(w.imag), complex_log(2 * sine * cosine)


def complex_log(z: Array) -> Array:
    """`numpy.log`, several times faster, at the price of an absolute error of one rounding."""
    value = np.empty_like(z)
    value.real, value.imag = np.log(abs(z)), np.arctan2(z.imag, z.real)
    return value


def _component(angle: float, u: Array, v: Array) -> Array:
    component: Array = math.cos(angle) * u + math.sin(angle) * v
    return component
