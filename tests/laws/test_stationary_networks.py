"""The equations that define the stationary law, on random networks of every awkward kind."""

import itertools
import math
import warnings

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from support.networks import KINDS, gauss, random_network, stated_error

import wedgeflow as wf

STEPS = np.arange(-4, 5)


def seeds(count, quick):
    return [
        pytest.param(n, id=f"{n}-{KINDS[n % 8]}", marks=[] if n in quick else pytest.mark.slow)
        for n in range(count)
    ]


@pytest.fixture
def network(seed):
    """Error bounds are cautious, so a few of these warn. Only extreme ones may do so widely."""
    network = random_network(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wf.AccuracyWarning)
        yield network
    spare = min(network.load - network.second, network.first - network.load)
    if network.opening > 0.14 and spare > 1e-4:  # a correlation of −0.99 leaves 0.14
        assert all(stated_error(each) < 1e-8 for each in caught)


def derivatives(values, offsets):
    """The first and second derivative at offset 0."""
    step = abs(offsets).max()
    coefficients = np.polynomial.polynomial.polyfit(offsets / step, values, len(offsets) - 1)
    return coefficients[1] / step, 2 * coefficients[2] / step**2


def slopes(network, r, angle, steps=STEPS):
    """p's derivatives over p, along the radius and across it: first ones, then second ones."""
    along = 0.03 * min(r, 1) * STEPS
    across = 0.04 * min(r * network.opening, 1) * steps
    logs = network.logpdf(r + along, angle), network.logpdf(r, angle + across / r)
    centre = network.logpdf(r, angle)
    pairs = zip(logs, (along, across), strict=True)
    return np.transpose([derivatives(np.exp(each - centre), at) for each, at in pairs])


def forward_defect(network, r, angle):
    """½Δp − μ·∇p, relative to its terms."""
    (outward, round_), second = slopes(network, r, angle)
    turn = network.load - angle
    terms = [*second / 2, outward / (2 * r), math.cos(turn) * outward, math.sin(turn) * round_]
    return abs(sum(terms)) / sum(map(abs, terms))


def boundary_defect(network, r, side):
    """½∂ₙp − μₙp − ½c·∂ₑp, where the push is n + c·e; relative to its terms."""
    sign, angle, push = [(1, 0, network.first), (-1, network.opening, network.second)][side]
    (outward, round_), _ = slopes(network, r, angle, sign * (STEPS + 4) / 2)
    terms = [round_ / 2, math.sin(network.load - angle), -outward / math.tan(push - angle) / 2]
    return abs(sum(terms)) / sum(map(abs, terms))


def moment_defect(network, degree):
    """E[generator of f] for each form f on which neither push acts, relative to its terms.

    These are the equations that remain without the sides' measures, the spare one among them.
    """
    law, j = network.law, np.arange(degree + 1)
    i, scale = degree - j, np.sqrt(law.moment([2, 0], [0, 2]))
    motion, pushes = law.process.process, np.transpose(law.process.directions) / scale
    (a, b), (_, d) = motion.covariance / np.outer(scale, scale)
    u, v = motion.drift / scale

    def moment(i, j):
        i, j = np.maximum(i, 0), np.maximum(j, 0)
        return law.moment(i, j) / scale[0] ** i / scale[1] ** j

    actions = []
    for side, push in zip(law.domain.sides, pushes, strict=True):
        x, y = side.direction / scale
        slope = push[0] * i * x ** np.maximum(i - 1, 0) * y**j
        slope += push[1] * j * x**i * y ** np.maximum(j - 1, 0)
        actions.append(slope / abs(slope).max())
    terms = [
        u * i * moment(i - 1, j),
        v * j * moment(i, j - 1),
        a / 2 * i * (i - 1) * moment(i - 2, j),
        b * i * j * moment(i - 1, j - 1),
        d / 2 * j * (j - 1) * moment(i, j - 2),
    ]
    forms = linalg.null_space(actions)
    return (abs(np.sum(terms, axis=0) @ forms) / (np.abs(terms).sum(axis=0) @ abs(forms))).max()


def cubature(network):
    """The user's points and their masses, ring by ring. In the innermost the density is a power."""
    shape, opening = 2 - network.alpha, network.opening
    least, width = min(1, network.radius) * 1e-9 ** (1 / (shape + 1)), 1 / math.sqrt(shape)
    rings, r, widths = [], np.array([least]), np.array([1 / shape])
    for edge in itertools.count(math.log(least), width):
        thinnest = 0.02 / max(1, r[-1] * opening)
        layers = np.r_[0, np.geomspace(thinnest, 0.5, 4 - int(math.log(thinnest)))]
        angle, turns = gauss(opening * np.r_[layers, 1 - layers[-2::-1]], 12)
        logs = network.logpdf(r[:, None], angle)
        assert np.isfinite(logs).all()
        masses = np.exp(logs) * np.outer(widths * r * r, turns)
        rings.append((network.points(r[:, None], angle).reshape(-1, 2), masses.ravel()))
        if r[-1] > network.radius and masses[-1].sum() < 1e-14:
            break
        logs, widths = gauss(np.array([edge, edge + width]), 12)
        r = np.exp(logs)
    return map(np.concatenate, zip(*rings, strict=True))


def semivariance(law, direction, centre, spread):
    """E max(Y − centre, 0)² for Y = direction·Z, from its tail, which has a kink at level 0."""
    edges = np.r_[0, np.geomspace(0.02, 2500, 13)] * spread  # a rare tail may be very long
    if centre < 0:
        graded = 1 + np.outer([-1, 1], np.r_[0, np.geomspace(1e-4, 0.5, 6)])
        edges = np.unique(np.r_[edges, -centre * graded.ravel()])
    gaps, widths = gauss(edges, 10)
    return 2 * gaps * widths @ law.sf(centre + gaps, direction)


@pytest.mark.slow_except("0-plain", "3-singular")
@pytest.mark.parametrize("seed", seeds(240, quick=range(8)))
def test_the_law_solves_its_equations(network, seed):
    assert max(moment_defect(network, degree) for degree in (2, 3)) < 1e-10
    radius = network.radius * [0.1, 0.6, 3][seed % 3]
    assert forward_defect(network, radius, 0.4 * network.opening) < 1e-5
    assert max(boundary_defect(network, radius, side) for side in (0, 1)) < 1e-5

    law = network.law
    direction = np.array([1, [-0.5, 0.5][seed % 5 % 2]]) / np.sqrt(np.diag(law.cov()))
    centre, variance = direction @ law.mean(), direction @ law.cov() @ direction
    halves = [semivariance(law, s * direction, s * centre, math.sqrt(variance)) for s in (1, -1)]
    assert_allclose(sum(halves), variance, rtol=1e-7)


@pytest.mark.slow_except("0-plain")
@pytest.mark.parametrize("seed", seeds(96, quick=[0, 5]))
def test_the_density_integrates_to_the_moments(network):
    law, (points, masses) = network.law, cubature(network)
    spread = np.sqrt(np.diag(law.cov()))
    z = (points - law.mean()) / spread
    assert_allclose(masses.sum(), 1, rtol=1e-8)
    assert_allclose(masses @ z, 0, atol=1e-7)
    assert_allclose(masses * z.T @ z, law.cov() / np.outer(spread, spread), atol=1e-7)
    theta = np.array([0.1, -0.05]) / spread
    held = masses > 0
    assert_allclose(law.mgf(theta), masses[held] @ np.exp(points[held] @ theta), rtol=1e-7)


@pytest.mark.parametrize("field", ["load", "first", "second"])
def test_the_law_of_another_network_fails_them(field):
    right = random_network(0)
    wrong = attrs.evolve(right, **{field: getattr(right, field) + 1e-3})
    object.__setattr__(wrong, "law", right.law)
    defects = [forward_defect(wrong, 1, 0.2), *(boundary_defect(wrong, 1, side) for side in (0, 1))]
    assert defects[["load", "first", "second"].index(field)] > 1e-4
