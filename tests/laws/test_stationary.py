"""The stationary law against closed forms, and what it refuses."""

import math
import pickle

import attrs
import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support.networks import (
    GENERAL,
    HARRISON,
    PRODUCT,
    TANDEM,
    Network,
    exponentials,
    quadrant_law,
    stated_error,
    unit,
)
from support.problems import assert_mean

import wedgeflow as wf
from wedgeflow_polygon import Polygon


def test_harrisons_tandem():
    law = quadrant_law(*HARRISON)
    moments = law.moment([1, 0, 1, 0, 0], [0, 1, 1, 2, 0])
    assert_allclose(moments, [1 / 2, 3 / 4, 15 / 32, 5 / 4, 1], rtol=1e-12)
    assert_allclose(law.cov(), [[1 / 4, 3 / 32], [3 / 32, 11 / 16]], rtol=1e-12)
    r, angle = np.meshgrid([1e-30, 1e-8, 0.3, 2, 40, 3000, 1e13], np.linspace(0, np.pi / 2, 7))
    exact = np.log(np.sqrt(8 / np.pi / r) * np.cos(angle / 2)) - r * (1 + np.cos(angle))
    assert_allclose(law.logpdf(wf.polar(r, angle)), exact, rtol=1e-12, atol=1e-10)
    assert law.pdf([(3000, 1), (-1, 1), (0, 0)]).tolist() == [0, 0, math.inf]


@pytest.mark.parametrize("direction", [(0, 1), (1, 1), (-1, 1), (1, -2)])
def test_tails_of_harrisons_tandem(direction):
    """Along each ray, the density's tail is an incomplete gamma function."""
    a, b = direction
    edge = math.atan2(abs(a), abs(b))
    angles = np.linspace(edge if a < 0 else 0, edge if b < 0 else np.pi / 2, 9)

    def exact(level):
        def ray(angle):
            rate, speed = 1 + math.cos(angle), a * math.cos(angle) + b * math.sin(angle)
            tail = special.gammaincc(1.5, rate * level / max(speed, 1e-300))
            return math.sqrt(2) * math.cos(angle / 2) * tail / rate**1.5

        scale = max(map(ray, angles))
        return scale * mpmath.fp.quad(lambda angle: ray(angle) / scale, list(angles))

    levels = [0.01, 0.7, 5, 30, 75]
    expected = list(map(exact, levels))
    assert expected[-1] < 1e-30
    assert_allclose(quadrant_law(*HARRISON).sf(levels, direction), expected, rtol=1e-9)


@pytest.mark.parametrize("rho", [-0.99, -0.5, 0, 0.3, 0.99])
@pytest.mark.parametrize("r", [-0.9, 0, 0.5, 0.99])
def test_symmetric_networks(rho, r):
    law = quadrant_law((-1, -1), [[1, rho], [rho, 1]], [[1, -r], [-r, 1]])
    assert_allclose(law.mean(), (1 + r * rho) / (2 * (1 + r)), rtol=1e-11)
    assert_allclose(law.local_time_rate, 1 / (1 - r), rtol=1e-13)


@pytest.mark.parametrize(("network", "means"), [(PRODUCT, (0.5, 2)), (TANDEM, (1, 1))])
def test_product_forms(network, means):
    law, means = quadrant_law(*network), np.array(means)
    i, j = np.mgrid[:5, :5]
    exact = special.factorial(i) * special.factorial(j) * means[0] ** i * means[1] ** j
    assert_allclose(law.moment(i, j), exact, rtol=1e-10)
    points = np.array([(0, 0), (0, 3), (1e-9, 0), (1, 2), (60, 45)])
    assert_allclose(law.pdf(points), stats.expon.pdf(points, scale=means).prod(axis=1), rtol=1e-10)
    levels = np.array([1e-6, 0.4, 3, 70, 300])[:, None]
    assert_allclose(law.sf(levels, np.eye(2)), np.exp(-levels / means), rtol=1e-9)
    assert_allclose(law.sf(-levels, -np.eye(2)), -np.expm1(-levels / means), rtol=1e-9)
    shares = np.stack(np.meshgrid(*[[-30, -1, -0.5, 0, 0.5, 0.999, 1.001, 4]] * 2), axis=-1)
    exact = np.where((shares < 1).all(axis=-1), 1 / (1 - shares).prod(axis=-1), np.inf)
    assert_allclose(law.mgf(shares / means), exact, rtol=1e-9)


def test_tails_where_poles_coincide_and_of_a_difference():
    law, levels = quadrant_law(*TANDEM), np.array([-1, 0, 1e-3, 2, 20, 75, 600, 1e9, np.inf])
    assert_allclose(law.sf(levels, (1, 1)), stats.gamma.sf(levels, 2), rtol=1e-9)
    assert_allclose(law.sf(-levels, (-1, -1)), stats.gamma.cdf(levels, 2), rtol=1e-9)
    assert_allclose(law.sf(levels, (1, -1)), stats.laplace.sf(levels), rtol=1e-9)
    assert law.sf([-1, 0, 1], (0, 0)).tolist() == [1, 0, 0]


@pytest.mark.parametrize("rho", [-0.99, -0.3, 0.6, 0.99])
def test_a_station_without_feedback_is_exponential_whatever_the_other_does(rho):
    law = quadrant_law((-0.7, 0.2), [[2, 2 * rho], [2 * rho, 2]], [[1, 0], [-0.6, 1]])
    levels = np.array([0.01, 1, 10, 100])
    assert_allclose(law.sf(levels, (1, 0)), np.exp(-0.7 * levels), rtol=1e-9)
    assert_allclose(law.moment([1, 2], 0), [1 / 0.7, 2 / 0.49], rtol=1e-11)


def test_a_general_network():
    """The values are from a separate program, which summed the contour integral's residues."""
    law = quadrant_law(*GENERAL)
    found = [*law.mean(), law.moment(1, 1), law.pdf((0.5, 2))]
    assert_allclose(found, [0.560933784358, 2.99298335392, 1.82508742594, 0.125711726474], 1e-11)


@pytest.mark.parametrize("angle", [0.2, np.pi / 3, np.pi / 2 - 1e-9, np.pi / 2 + 1e-9, 2.3, 3.14])
@pytest.mark.parametrize("clockwise", [False, True])
def test_conormal_reflection_in_the_users_coordinates(angle, clockwise):
    """The distances along the two sides are independent exponentials."""
    wedge = wf.Wedge(angle, apex=(3, -2), rotation=2, clockwise=clockwise)
    edges, covariance = np.array([side.direction for side in wedge.sides]), [[2, 0.5], [0.5, 1]]
    rates = np.array([1, 1.1]) * math.cos(angle / 2)
    motion = wf.BrownianMotion(covariance @ np.linalg.solve(edges, -rates / 2), covariance)
    law = wf.StationaryLaw(wedge, wf.Reflected(motion, directions=covariance @ wedge.normals.T))
    assert_allclose(law.mean(), wedge.apex + 1 / rates @ edges, rtol=1e-10)
    assert_allclose(law.cov(), edges.T / rates**2 @ edges, rtol=1e-10)
    along = np.array([(0.1, 0.2), (3, 0.01), (5, 9)])
    exact = rates.prod() / math.sin(angle) * np.exp(-along @ rates)
    assert_allclose(law.pdf(wedge.apex + along @ edges), exact, rtol=1e-9)
    normal = wedge.normals[0]
    level = normal @ wedge.apex + 70 * math.sin(angle) / rates[1]
    assert_allclose(law.sf(level, normal), math.exp(-70), rtol=1e-8)
    shift = math.exp(-0.1 * normal @ wedge.apex)
    assert_allclose(law.mgf(-0.1 * normal), shift / (1 + 0.1 * math.sin(angle) / rates[1]), 1e-9)


@pytest.mark.slow_except("case0", "case3")
@pytest.mark.parametrize(
    "case", [(1.2, 0.9, 1.3, 1), (0.7, 0.3, 0.8, 2), (0.25, 0.1, 0.3, 10), (0.01, 0.4, 1.5, 3)]
)
def test_sums_of_exponentials(case):
    network, logpdf = exponentials(*case)
    r, angle = np.meshgrid([0.01, 1, 8, 100], network.opening * np.array([0.001, 0.4, 0.999]))
    assert_allclose(network.logpdf(r, angle), logpdf(r, angle), rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:cov may")
def test_a_law_that_is_far_from_the_corner():
    """With α = −2,000 it is nearly normal along the wedge, forty deviations from the apex."""
    law = Network(1e-3, 0.1, 0.6, -0.5).law
    z = np.array([-3, -1, 0, 1, 3])
    levels = law.mean()[0] + z * math.sqrt(law.cov()[0, 0])
    assert_allclose(law.sf(levels, (1, 0)), stats.norm.sf(z), atol=0.005)
    # Across it, the law is within a band whose edges are sharp.
    points, direction = law.rvs(20_000, rng=0), (3e-4, 0.7)
    levels = np.array([0.55, 0.8, 1.1, 1.5])
    assert_mean((points @ direction)[:, None] > levels, law.sf(levels, direction))


@pytest.mark.slow
def test_a_users_own_domain():
    class Own(wf.Domain):
        sides = (wf.Side((0, 0), (0, 1), (1, 0)), wf.Side((0, 0), (1, 0), (0, 1)))

    law = wf.StationaryLaw(Own(), quadrant_law(*HARRISON).process)
    assert_allclose(law.mean(), [0.5, 0.75], rtol=1e-12)
    assert_allclose(law.pdf((1, 0)), math.sqrt(8 / math.pi) * math.exp(-2), rtol=1e-10)
    assert law.domain.contains(law.rvs(100, rng=0)).all()


def test_a_half_plane():
    """The height is a reflected motion of its own; the pushes hold the other coordinate."""
    process = wf.Reflected(wf.BrownianMotion((0.2, -1)), directions=[[-1, 1], [1, 1]])
    law = wf.StationaryLaw(wf.Wedge(np.pi), process)
    assert_allclose(law.local_time_rate, [0.6, 0.4])
    assert_allclose(law.sf([0.1, 35], (0, 1)), np.exp([-0.2, -70]), rtol=1e-9)
    nearly = wf.StationaryLaw(wf.Wedge(np.pi - 1e-9), process)
    assert_allclose(law.mean(), nearly.mean(), rtol=1e-7)


@pytest.mark.parametrize("scales", [(1e-6, 1e-6), (1e4, -1e-3), (-1e8, 1e8)])
def test_units_and_signs_change_nothing(scales):
    (drift, covariance, pushes), matrix = GENERAL, np.diag(scales)
    motion = wf.BrownianMotion(1e3 * matrix @ drift, 1e3 * matrix @ covariance @ matrix)
    process = wf.Reflected(motion, directions=matrix @ pushes)
    law, plain = (
        wf.StationaryLaw(wf.Quadrant(signs=np.sign(scales)), process),
        quadrant_law(*GENERAL),
    )
    assert_allclose(law.cov(), matrix @ plain.cov() @ matrix, rtol=1e-11)
    assert_allclose(law.pdf(scales) * abs(np.prod(scales)), plain.pdf((1, 1)), rtol=1e-10)
    assert_allclose(law.sf(30, np.divide(1, scales)), plain.sf(30, (1, 1)), rtol=1e-9)
    assert_allclose(law.local_time_rate, 1e3 * plain.local_time_rate, rtol=1e-13)


@pytest.mark.parametrize("angle", [1e-2, 1e-3, 1e-4])
def test_lost_digits_are_reported(angle):
    law = wf.StationaryLaw(wf.Wedge(angle), wf.Reflected(wf.BrownianMotion(-unit(angle / 2))))
    with pytest.warns(wf.AccuracyWarning, match="thin wedge") as caught:
        variance = law.cov()[1, 1]
    assert caught[0].filename == __file__
    assert abs(variance / math.sin(angle / 2) ** 2 - 1) < stated_error(caught[0])
    assert_allclose(law.moment(1, 0), (1 + math.cos(angle)) / (2 * math.cos(angle / 2)), 1e-10)


def test_a_moment_of_high_degree_warns():
    with pytest.warns(wf.AccuracyWarning, match="high degree"):
        quadrant_law(*TANDEM).moment(3, 21)


def test_a_load_next_to_instability_warns():
    law = quadrant_law((-1, 1 - 1e-9), *HARRISON[1:])
    for call in (law.mean, lambda: law.pdf((1, 1)), lambda: law.sf(1e9, (0, 1))):
        with pytest.warns(wf.AccuracyWarning, match="near instability"):
            call()


def test_arguments_broadcast():
    law = quadrant_law(*GENERAL)
    points = np.arange(12, dtype=np.float32).reshape(3, 2, 2) + 1
    assert law.pdf(points).shape == law.mgf(-points).shape == law.sf(1, points).shape == (3, 2)
    assert law.pdf(points)[1, 0] == pytest.approx(law.pdf((5, 6)), rel=1e-14)
    assert law.sf([[1], [2], [3]], [(1, 0), (1, 1)])[2, 1] == pytest.approx(law.sf(3, (1, 1)))
    assert law.sf(pd.Series([1, 2]), pd.DataFrame([(1, 0), (1, 1)])).shape == (2,)
    for one in (law.pdf((1, 1)), law.sf(1, (1, 1)), law.mgf((0, 0)), law.moment(1.0, 2)):
        assert isinstance(one, float)
    for none in (law.pdf(points[:0, 0]), law.sf([], (1, 1)), law.mgf(points[:0, 0])):
        assert none.shape == (0,)
    assert law.moment([], []).shape == (0,)


def test_a_law_is_a_value():
    law = quadrant_law(*GENERAL)
    for array in (law.mean(), law.cov(), law.local_time_rate):
        array[:] = 0
    copy = pickle.loads(pickle.dumps(law))
    assert copy == law
    assert hash(copy) == hash(law)
    assert min(*law.mean(), *law.cov().flat, *law.local_time_rate) > 0


INWARD = wf.BrownianMotion((-1, -1))


@attrs.frozen
class Jumping(wf.Wrapper):
    process: wf.Process

    def objection(self, scheme):
        return "it jumps"


def pushed(drift, directions=None):
    return wf.Reflected(wf.BrownianMotion(drift), directions=directions)


@pytest.mark.parametrize(
    ("domain", "process", "message"),
    [
        (wf.Quadrant(), pushed((-1, 1.5), HARRISON[2]), r"law: side 1's .* positive \(-0.5\)\."),
        (wf.Quadrant(), pushed((-0.3, 0.1 + 0.2), HARRISON[2]), r"side 1's .* positive \(0\)"),
        (wf.Quadrant(), pushed((1, -1)), r"law: side 0's local time rate is not positive \(-1\)\."),
        (wf.Quadrant(), pushed((0, 0)), "side 0's .* and side 1's"),
        (wf.Quadrant(), pushed((1, 1)), "side 0's .* and side 1's"),
        (wf.Quadrant(), pushed((-1, -1), [[1, 2], [2, 1]]), "det R = -3"),
        (wf.Wedge(np.pi), pushed((0, -1)), "lean towards each other"),
        (wf.Wedge(4), pushed((0, -1)), "reflex"),
        (wf.Wedge(1e-5), pushed((-1, 0)), "at least 0.0001"),
        (Polygon([(0, 0), (0, 2), (3, 1)]), pushed((0, -1)), "in a Polygon"),
        (wf.Quadrant(), INWARD, "both sides absorb"),
        (wf.Quadrant(), wf.Reflected(INWARD, sides=[0]), "side 1 absorbs"),
        (wf.Quadrant(), wf.Reflected(wf.ItoProcess(lambda t, x: -x)), "varies"),
        (wf.Quadrant(), wf.Reflected(Jumping(INWARD)), "it jumps"),
        (wf.Quadrant(), pushed(-np.ones((3, 2))), "one law for each row"),
        (wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -1), [np.eye(2)])), "each row"),
        (wf.Quadrant(), wf.Piecewise([1], [pushed((-1, -1)), pushed((-1, -2))]), "in time"),
        (wf.Quadrant(), wf.Piecewise([1], [pushed((-1, -1)), INWARD]), "change in time"),
        (wf.Quadrant(), wf.Watched(pushed((-1, -1))), "Watched"),
    ],
)
def test_refusals_name_the_condition(domain, process, message):
    with pytest.raises(ValueError, match=message):
        wf.StationaryLaw(domain, process)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("moment", (-1, 0), "whole numbers"),
        ("moment", (0.5, 0), "whole numbers"),
        ("moment", (60, 60), "at most 100"),
        ("pdf", ((1, np.nan),), "finite"),
        ("pdf", ((1, 2, 3),), "shape"),
        ("sf", (np.nan, (1, 1)), "NaN"),
        ("sf", ([1, 2, 3], np.eye(2)), "broadcast"),
        ("rvs", (2.5,), "whole number"),
        ("rvs", (2, -1), "rng must be"),
    ],
)
def test_bad_arguments(method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(quadrant_law(*GENERAL), method)(*arguments)
