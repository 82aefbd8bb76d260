"""Hard exit problems, and their laws in mpmath."""

import itertools
import math

import mpmath
import numpy as np

from support.oracle import Case


def random_exits(n, seed=0):
    """Thin and reflex wedges, π/m and a hair off it, large drifts, early and late horizons, and
    starts next to a side.
    """
    rng = np.random.default_rng(seed)
    for _ in range(n):
        hair = rng.choice([0, 1, -1]) * 10 ** rng.uniform(-12, -3)
        openings = 10 ** rng.uniform(-3, 0), math.pi / rng.integers(1, 7) + hair
        alpha = rng.choice([*openings, rng.uniform(0.3, 3.14), rng.uniform(3.14, 6.28)])
        near = 10 ** rng.uniform(-6, -1)
        share, r0 = rng.choice([near, 1 - near, *rng.random(2)]), 10 ** rng.uniform(-1, 1)
        width = r0 * min(alpha, 1)
        drift = rng.normal(size=2) * rng.choice([0, 0.3, 3, 30]) / rng.choice([width, r0])
        t = width**2 * 10 ** rng.uniform(-3, 3)
        yield Case(float(alpha), r0, float(share * alpha), t, tuple(drift.tolist()))


def series_digits(case):
    """Enough for the Bessel series, and the recurrence of its moments, to survive cancelling."""
    spread = case.r0 / case.horizon**0.5 + math.hypot(*case.drift) * case.horizon**0.5
    return 40 + int(spread**2)


def precise_exit_logpdf(case, less_from_line=False):
    """Log density of an exit through side 0 at the horizon, or of the line's less that.

    The Bessel series is integrated over the exit radius term by term, in powers of that radius.
    """
    with mpmath.workdps(series_digits(case)):
        alpha, r0, theta0, t = map(mpmath.mpf, (case.alpha, case.r0, case.theta0, case.horizon))
        rho, order = r0 / mpmath.sqrt(t), mpmath.pi / alpha
        a, c = (each * mpmath.sqrt(t) for each in case.drift)

        def moment(p):  # ∫ s^(p − 1)·exp(−s²/2 + as) ds
            even = mpmath.gamma(p / 2) * mpmath.hyp1f1(p / 2, 0.5, a * a / 2)
            odd = mpmath.gamma((p + 1) / 2) * mpmath.hyp1f1((p + 1) / 2, 1.5, a * a / 2)
            return 2 ** (p / 2 - 1) * (even + mpmath.sqrt(2) * a * odd)

        total = 0
        for n in itertools.count(1):
            mu = n * order
            factor, low, high = (rho / 2) ** mu / mpmath.gamma(mu + 1), moment(mu), moment(mu + 1)
            mode, floor = 0, 1e-25 * abs(total) if n > 1 else mpmath.inf
            for k in itertools.count(1):
                mode += (term := factor * low)
                if abs(term) < min(mode * mpmath.eps**0.5, floor):
                    break
                low = a * high + (mu + 2 * k - 2) * low
                high = a * low + (mu + 2 * k - 1) * high
                factor *= rho**2 / (4 * k * (mu + k))
            total += n * mpmath.sin(mu * theta0) * mode
            if n * mode < abs(total) * mpmath.eps**0.5:
                break
        along, height = rho * mpmath.cos(theta0) + a, rho * mpmath.sin(theta0) + c
        density = order / (alpha * t) * total * mpmath.exp(-(along**2 + height**2) / 2)
        if less_from_line:
            density = (height - c) / t * mpmath.npdf(height) - density
        return float(mpmath.log(density))


def precise_both_hit(distances, correlation, t):
    """Chance of a joint default without drift, from the survival series of Iyengar (1985)."""
    with mpmath.workdps(40 + int(sum(distances) ** 2 / (t * (1 + min(correlation, 0))) / 4)):
        (x, y), angle = map(mpmath.mpf, distances), mpmath.acos(-correlation)
        start = mpmath.atan2(y * mpmath.sin(angle), x - correlation * y)
        q, total = (y / mpmath.sin(start)) ** 2 / (4 * t), 0
        for n in itertools.count(1, 2):
            order = n * mpmath.pi / angle
            pair = mpmath.besseli((order - 1) / 2, q) + mpmath.besseli((order + 1) / 2, q)
            total += mpmath.sin(order * start) / n * pair * mpmath.exp(-q)
            if pair * mpmath.exp(-q) < mpmath.eps:
                break
        alone = (2 * mpmath.ncdf(-each / mpmath.sqrt(t)) for each in (x, y))
        return float(sum(alone) - 1 + mpmath.sqrt(8 * q / mpmath.pi) * total)
