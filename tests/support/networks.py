"""Stable reflected motions, and what is known of their stationary laws without the product.

A `Network` is given in whitened coordinates, by the wedge's opening β, the angle ψ of −μ (of length
1) and the angles a₀, a₁ of the pushes. The user sees it through x = matrix·z.
"""

import functools
import math
import re

import attrs
import mpmath
import numpy as np

import wedgeflow as wf


def unit(angle):
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def quadrant_law(drift, covariance, directions):
    motion = wf.BrownianMotion(drift, covariance)
    return wf.StationaryLaw(wf.Quadrant(), wf.Reflected(motion, directions=directions))


HARRISON = (-1, 0), None, [[1, 0], [-1, 1]]
TANDEM = (-1, 0), [[2, -1], [-1, 2]], [[1, 0], [-1, 1]]
PRODUCT = (-0.85, 0), [[1, -0.425], [-0.425, 1]], [[1, -0.6], [-0.25, 1]]
GENERAL = (-1, 0.3), [[1, 0.3], [0.3, 2]], [[1, 0.4], [-0.8, 1]]


@attrs.frozen(eq=False)
class Network:
    opening: float
    load: float
    first: float
    second: float
    matrix: np.ndarray = attrs.field(default=((1, 0), (0, 1)), converter=np.array)
    domain: wf.Domain = None

    @property
    def alpha(self):
        return (self.first - self.second + self.opening - math.pi) / self.opening

    @functools.cached_property
    def law(self):
        matrix, domain = self.matrix, self.domain
        if domain is None:
            domain = wf.Wedge(self.opening).transformed(matrix)
        motion = wf.BrownianMotion(-matrix @ unit(self.load), matrix @ matrix.T)
        pushes = matrix @ unit([self.first, self.second]).T
        return wf.StationaryLaw(domain, wf.Reflected(motion, directions=pushes))

    def points(self, radius, angle):
        return wf.polar(radius, angle) @ self.matrix.T

    def logpdf(self, radius, angle):
        """The product's density, at whitened polar points and per whitened area."""
        angle = np.clip(angle, 1e-12, self.opening - 1e-12)  # or the map may round a point outside
        return self.law.logpdf(self.points(radius, angle)) + np.linalg.slogdet(self.matrix)[1]

    @property
    def radius(self):
        """The whitened distance of the mean from the apex."""
        return np.hypot(*np.linalg.solve(self.matrix, self.law.mean()))


KINDS = ["plain", "correlated", "negative", "singular", "loaded", "thin", "flat", "saddle"]


def random_network(seed):
    """Kinds take turns; every other round is a quadrant, and the rest are sheared wedges."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    opening = {
        "correlated": math.acos(rng.choice([-1, 1]) * rng.uniform(0.9, 0.99)),
        "negative": rng.uniform(0.1, 0.28),
        "thin": 10 ** rng.uniform(-2.5, -1),
        "flat": math.pi - 10 ** rng.uniform(-6, -1),
    }.get(kind, math.acos(rng.uniform(-0.99, 0.99)))
    least = max(-10, 1 - 0.98 * math.pi / opening)
    alphas = {"negative": (least, -7), "singular": (0.9, 0.99)}.get(kind, (least, 0.99))
    alpha = rng.uniform(*alphas)
    spread = math.pi - opening + alpha * opening
    low, high = max(0, opening - math.pi + spread), min(math.pi, opening + spread)
    first = low + (high - low) * rng.uniform(0.05, 0.95)
    share = rng.uniform(0.05, 0.95)
    if kind == "loaded":
        share = abs(rng.integers(2) - 10 ** rng.uniform(-4, -2))
    load = first - spread * share
    if kind == "saddle":  # the first pole of side 0 meets the branch point
        first = rng.uniform(max(low, math.pi - spread), high) if high > math.pi - spread else first
        load = 2 * first - math.pi if 0 < math.pi - first < spread else first - spread * share
    angles = opening, load, first, first - spread
    if seed // len(KINDS) % 2 and kind != "flat":
        edges = unit([opening, 0]).T * 10 ** rng.uniform(-1, 1, 2)
        return Network(*angles, np.linalg.inv(edges), domain=wf.Quadrant())
    turn = rng.uniform(0, 2 * math.pi)
    shear = [[1, rng.uniform(-0.5, 0.5)], [0, rng.choice([-1, 1]) * rng.uniform(0.7, 1.4)]]
    return Network(*angles, unit([turn, turn + math.pi / 2]) @ shear * 10 ** rng.uniform(-1, 1))


def stated_error(warning):
    """The relative error that an AccuracyWarning gives as possible."""
    return float(re.search(r"up to (\S+),", str(warning.message))[1])


def gauss(edges, count):
    """Nodes and weights of Gauss's rule on each interval."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def exponentials(opening, load, first, count):
    """The network with α = −count, and its log density at polar points, in 80 digits.

    That density is a sum of 2·count + 1 exponentials (Dieker and Moriarty). Each solves the forward
    equation. Here they are chained: each next one is the mirror image that mends the last one's
    boundary condition, on alternate sides, and the two at the ends meet theirs alone.
    """
    mp = mpmath.mp.clone()
    mp.dps = 80
    beta, psi, a0 = map(mp.mpf, (opening, load, first))
    a1 = a0 - mp.pi + (count + 1) * beta

    def defect(omega, side):
        """½∂ₙp − μₙp − ½c∂ₑp for p = exp(−(−μ + unit(omega))·z), where n + c·e is the push."""
        turn, push = ((0, a0), (beta, a1))[side]
        along, across = (f(psi - turn) + f(omega - turn) for f in (mp.cos, mp.sin))
        return mp.sin(psi - turn) - across / 2 + mp.cot(push - turn) * along / 2

    angles, weights = [mp.pi + psi - 2 * a0], [mp.mpf(1)]
    assert abs(defect(angles[0], 0)) < 1e-60
    for k in range(2 * count):
        side = 1 - k % 2
        angles.append(2 * beta * side - angles[-1])
        weights.append(-weights[-1] * defect(angles[-2], side) / defect(angles[-1], side))
    assert abs(defect(angles[-1], 1)) < 1e-60

    def rate(omega, angle):
        return mp.cos(psi - angle) + mp.cos(omega - angle)

    terms = list(zip(weights, angles, strict=True))
    total = mp.sin(beta) * mp.fsum(w / (rate(o, 0) * rate(o, beta)) for w, o in terms)

    @np.vectorize
    def logpdf(radius, angle):
        radius, angle = mp.mpf(float(radius)), mp.mpf(float(angle))
        return float(
            mp.log(mp.fsum(w * mp.exp(-radius * rate(o, angle)) for w, o in terms) / total)
        )

    return Network(opening, load, first, float(a1)), logpdf
