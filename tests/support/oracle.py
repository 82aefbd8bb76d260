"""Laws written straight from the textbook series, sharing no code with wedgeflow.

Everything here is in standard form: unit covariance, and the wedge 0 ≤ θ ≤ α.
"""

import math
from dataclasses import dataclass

import mpmath
import numpy as np
from scipy import special, stats

P_VALUE = 1e-4
QUANTILES = [0.01, 0.06, 0.2, 0.4, 0.6, 0.8, 0.94, 0.995]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(7)


@dataclass(frozen=True)
class Case:
    """A standard problem. The horizon may be infinite."""

    alpha: float
    r0: float
    theta0: float
    horizon: float = 1.0
    drift: tuple = (0.0, 0.0)
    reflected: bool = False

    def __str__(self):
        kind = "reflected" if self.reflected else f"drift={self.drift}"
        return f"{self.alpha:.10g}-{self.r0:g}-{self.theta0:.4g}-T={self.horizon:g}-{kind}"

    @property
    def start(self):
        return self.r0 * np.array([math.cos(self.theta0), math.sin(self.theta0)])

    def pdf(self, r, theta):
        """Density at the horizon, per unit area."""
        t, (n, bessel) = self.horizon, self._modes(r * self.r0 / self.horizon)
        wave, order = (np.cos if self.reflected else np.sin), n * np.pi / self.alpha
        terms = bessel * wave(order * theta[..., None]) * wave(order * self.theta0)
        series = np.sum(terms * np.where(n == 0, 0.5, 1), axis=-1)
        return 2 / (self.alpha * t) * series * self._envelope(r, theta, t)

    def exit_pdf(self, r, t, side):
        """Joint density of the exit radius and time on a side."""
        n, bessel = self._modes(r * self.r0 / t)
        gamma = self.alpha - self.theta0 if side else self.theta0
        series = np.sum(n * np.sin(n * np.pi * gamma / self.alpha) * bessel, axis=-1)
        return np.pi / (self.alpha**2 * t * r) * series * self._envelope(r, side * self.alpha, t)

    def _modes(self, z):
        n = np.arange(3 + int(self.alpha / np.pi * (15 + 9 * np.sqrt(z.max()))))
        return n, special.ive(n * np.pi / self.alpha, z[..., None])

    def _envelope(self, r, theta, t):
        b = np.array(self.drift)
        tilt = r * (b[0] * np.cos(theta) + b[1] * np.sin(theta)) - b @ self.start - b @ b * t / 2
        return np.exp(tilt - (r - self.r0) ** 2 / (2 * t))


def joint_p_value(case, samples):
    """χ² of (side, time, radius, angle) arrays against the series.

    The first tenth of the draws only chooses the cells. One last cell holds all that they miss.
    """
    side, time, radius, angle = samples
    pilot = np.arange(len(side)) < len(side) // 10
    observed, masses = [], []
    for each in (-1, 0, 1):
        rows = (side == each) & np.isfinite(time)
        if np.count_nonzero(rows & pilot) < 50:
            continue
        a, b = np.log(radius[rows]), angle[rows] if each < 0 else np.log(time[rows])
        a_edges, b_edges = (np.quantile(v[pilot[rows]], QUANTILES) for v in (a, b))
        if each < 0:
            b_edges[[0, -1]] = 0, case.alpha
        observed.append(np.histogram2d(a[~pilot[rows]], b[~pilot[rows]], [a_edges, b_edges])[0])
        (u, du), (v, dv) = gauss(a_edges), gauss(b_edges)
        r = np.exp(u)[..., None, None]
        if each < 0:
            density = case.pdf(r, v) * r**2
        else:
            columns = [case.exit_pdf(r, np.exp(row), each) * r * np.exp(row) for row in v]
            density = np.concatenate(columns, axis=2)
        masses.append(np.einsum("ik,jl,ikjl->ij", du, dv, density))
    n = np.count_nonzero(~pilot)
    observed, expected = np.ravel(observed), n * np.ravel(masses)
    full = expected > 25
    assert expected[full].sum() > 0.05 * n
    return stats.chisquare(*(np.append(c[full], n - c[full].sum()) for c in (observed, expected)))[
        1
    ]


def gauss(edges):
    """Nodes and weights, one row for each interval."""
    width = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + width * (1 + NODES), width * WEIGHTS


def precise_logpdf(alpha, r0, theta0, r, theta, t):
    """(killed, reflected) log densities, summed with enough digits to survive the cancellation."""
    z = r * r0 / t
    with mpmath.workdps(60 + int(z * (1 - math.cos(min(abs(theta - theta0), math.pi))) / 2.2)):
        alpha, r0, theta0, r, theta, t = map(mpmath.mpf, (alpha, r0, theta0, r, theta, t))
        z, order = r * r0 / t, mpmath.pi / alpha
        killed, reflected, first = 0, mpmath.besseli(0, z) / 2, None
        for n in range(1, 100_000):
            bessel = mpmath.besseli(n * order, z)
            first = first or bessel
            killed += bessel * mpmath.sin(n * order * theta) * mpmath.sin(n * order * theta0)
            reflected += bessel * mpmath.cos(n * order * theta) * mpmath.cos(n * order * theta0)
            if bessel < first * mpmath.eps * 1e20:
                break
        front = mpmath.log(2 / (alpha * t)) - (r**2 + r0**2) / (2 * t)
        return float(front + mpmath.log(killed)), float(front + mpmath.log(reflected))


def diffracted_logpdf(alpha, r0, theta0, r, theta, t):
    """The same from images and a plain quadrature of the diffraction integral.

    For a large r·r₀/t, where the series needs a thousand digits. Not for the shadow line itself.
    """
    with mpmath.workdps(32):
        alpha, r0, theta0, r, theta, t = map(mpmath.mpf, (alpha, r0, theta0, r, theta, t))
        z, order, turns = r * r0 / t, mpmath.pi / alpha, int(mpmath.pi / alpha) + 2
        cuts = [0, *(mpmath.acosh(1 + 80 / z) / 8**k for k in range(9, -1, -1))]

        def kernel(phi):
            def integrand(w):
                edges = order * (mpmath.pi + phi), order * (mpmath.pi - phi)
                poles = sum(mpmath.sin(a) / (mpmath.cosh(order * w) - mpmath.cos(a)) for a in edges)
                return mpmath.exp(z - z * mpmath.cosh(w)) * poles

            images = (phi + 2 * k * alpha for k in range(-turns, turns + 1))
            lit = sum(mpmath.exp(z * mpmath.cos(x)) for x in images if abs(x) < mpmath.pi)
            bent = mpmath.quad(integrand, cuts, method="gauss-legendre", maxdegree=5)
            return lit - mpmath.exp(-z) * bent / (2 * alpha)

        direct, mirror = kernel(theta - theta0), kernel(theta + theta0)
        front = -mpmath.log(2 * mpmath.pi * t) - (r**2 + r0**2) / (2 * t)
        return tuple(float(front + mpmath.log(direct + sign * mirror)) for sign in (-1, 1))


def wedge_survival(alpha, r0, theta0, t):
    """Survival without drift (Iyengar, 1985)."""
    q = r0**2 / (4 * np.asarray(t, dtype=float))[..., None]
    n = np.arange(1, 2 * int(alpha * (10 + 3 * np.sqrt(q.max()))) + 4, 2)
    order = n * np.pi / alpha
    pair = special.ive((order - 1) / 2, q) + special.ive((order + 1) / 2, q)
    return np.sum(np.sqrt(8 * q / np.pi) * np.sin(order * theta0) / n * pair, axis=-1)


def passage_cdf(t, height, drift=0.0):
    """Chance that one-dimensional motion from ``height`` has hit 0 by time t."""
    root = np.sqrt(t)
    mirror = special.log_ndtr((drift * t - height) / root) - 2 * drift * height
    return special.ndtr(-(height + drift * t) / root) + np.exp(mirror)


def reflected_cdf(x, t, height, drift=0.0):
    """Distribution function of one-dimensional motion reflected at 0."""
    root = np.sqrt(t)
    mirror = special.log_ndtr((-x - height - drift * t) / root) + 2 * drift * x
    return special.ndtr((x - height - drift * t) / root) - np.exp(mirror)


def interval_survival(t, x, width, drift=0.0):
    """Chance that one-dimensional motion from x stays in (0, width) until t."""
    k = np.arange(1, 400) * np.pi / width
    mass = k * (1 - np.cos(k * width) * np.exp(drift * width)) / (k**2 + drift**2)
    decay = np.exp(-np.multiply.outer(t, k**2 + drift**2) / 2)
    return 2 / width * np.exp(-drift * x) * np.sum(np.sin(k * x) * mass * decay, axis=-1)
