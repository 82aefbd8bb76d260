"""Exact stopped motion."""

import math

import numpy as np
import pytest
from scipy import special, stats

import wedgeflow as wf
from support.oracle import (
    P_VALUE,
    Case,
    interval_survival,
    joint_p_value,
    passage_cdf,
)
from support.problems import (
    PLAIN,
    assert_law,
    assert_mean,
    standard,
)
from support.sampler_suite.base import (
    PLACES,
    SKEW,
    SamplerSuite,
    horizon_for,
    mostly_slow,
)


class StoppedSuite(SamplerSuite):
    @pytest.mark.parametrize("place", mostly_slow(PLACES, 2))
    def test_stopped_law(self, place):
        self.assert_joint_law(Case(*place, horizon_for(place[0])))

    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 4.5], 1))
    def test_stopped_law_in_skew_coordinates(self, alpha):
        self.assert_joint_law(Case(alpha, 0.8, 0.3, 0.5), **SKEW)

    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 2.5, 4.5], 1))
    def test_stopped_for_a_duration_each(self, alpha):
        places = [(0.8, 0.3, 0.05), (0.8, 0.3, 2.0), (3.0, 0.4, 0.3)]
        self.assert_each_has_its_law(*(Case(alpha, *each) for each in places))

    @pytest.mark.parametrize("alpha", [0.9, 5.0])
    @pytest.mark.parametrize(("radius", "side"), [(1.3, 0), (1.3, 1), (0, 0)])
    def test_start_on_a_side_exits_at_once(self, alpha, radius, side):
        start = wf.polar(radius, 0.7 + side * alpha)
        samples = self.draw(wf.Wedge(alpha, rotation=0.7), PLAIN, start, 1.0, 10)
        assert np.all(samples.time == 0)
        assert np.all(samples.side == side)
        assert np.all(samples.position == start)

    def test_start_a_hair_from_a_side(self):
        samples = self.draw(wf.Wedge(0.9), PLAIN, (1, 1e-12), 1.0)
        assert np.all(samples.side == 0)
        assert_law(samples.time * 1e24, lambda t: passage_cdf(t, 1.0))

    @pytest.mark.parametrize("side", mostly_slow([0, 1], 1))
    def test_stopped_far_from_the_apex(self, side):
        start = wf.polar(1e8, 0.9 - 1e-8 if side else 1e-8)
        samples = self.draw(wf.Wedge(0.9), PLAIN, start, 1.0)
        chance = special.erfc(math.sqrt(0.5))
        assert_mean(samples.side == side, chance)
        assert_law(samples.time[samples.exited], lambda t: passage_cdf(t, 1.0) / chance)

    @pytest.mark.slow
    def test_stopped_next_to_the_apex(self):
        self.assert_joint_law(Case(0.9, 1e-8, 0.3))


class FirstExitSuite(SamplerSuite):
    @pytest.mark.parametrize("place", mostly_slow(PLACES, 7))
    def test_first_exit_law(self, place):
        self.assert_joint_law(Case(*place, math.inf))


class DriftSuite(SamplerSuite):
    @pytest.mark.parametrize("horizon", [1.0, math.inf])
    @pytest.mark.parametrize("drift", mostly_slow([(1.5, 0.5), (-1.0, 0.6), (0.3, -1.2)], 0))
    @pytest.mark.parametrize("place", mostly_slow([PLACES[i] for i in (0, 2, 4, 7, 9, 11, 12)], 1))
    def test_drifted_law(self, place, drift, horizon):
        self.assert_joint_law(Case(*place, horizon * horizon_for(place[0]), drift))

    def test_drifted_law_in_skew_coordinates(self):
        self.assert_joint_law(Case(2.5, 0.8, 0.6, 1.0, (0.5, -0.5)), **SKEW)

    def test_a_drift_and_a_duration_each(self):
        self.assert_each_has_its_law(
            Case(0.9, 1.5, 0.3, 0.2, (-1.0, 0.6)), Case(0.9, 1.0, 0.5, 1.5, (1.5, 0.5))
        )

    @pytest.mark.parametrize("horizon", mostly_slow([1.0, math.inf], 1))
    def test_vanishing_drift(self, horizon):
        self.assert_joint_law(Case(0.9, 1.5, 0.3, horizon, (1e-20, -1e-20)))

    @pytest.mark.parametrize("until", [1.0, wf.FirstExit()], ids=str)
    def test_huge_drift(self, until):
        samples = self.draw(wf.Wedge(0.9), wf.BrownianMotion((1e3, -1e3)), (2, 0.5), until)
        assert np.all(samples.side == 0)
        assert_law(samples.time, lambda t: passage_cdf(t, 0.5, -1e3))
        assert_law((samples.x - 2 - 1e3 * samples.time) / np.sqrt(samples.time), stats.norm.cdf)

    def test_paths_that_never_exit(self):
        samples = self.draw(wf.Quadrant(), wf.BrownianMotion((0.5, 1)), (1, 0.3), wf.FirstExit())
        never = ~samples.exited
        assert_mean(never, math.expm1(-1) * math.expm1(-0.6))
        assert np.all(samples.time[never] == np.inf)
        assert np.isnan(samples.position[never]).all()

    @pytest.mark.parametrize("correlation", mostly_slow([-0.9999, 0.9999]))
    def test_extreme_correlation(self, correlation):
        alpha = math.acos(-correlation)
        case = Case(alpha, 0.5 / math.sin(alpha / 3), alpha / 3, 0.5, (0.1, -0.3))
        matrix = [[0, 1], [math.sin(alpha), correlation]]  # the distances to the two sides
        process = wf.BrownianMotion(
            np.dot(matrix, case.drift), [[1, correlation], [correlation, 1]]
        )
        samples = self.draw(wf.Quadrant(), process, matrix @ case.start, 0.5, self.n)
        assert joint_p_value(case, standard(samples, matrix)) > P_VALUE


class ThinStoppedSuite(SamplerSuite):
    @pytest.mark.parametrize("alpha", mostly_slow([1e-4, 1e-8], 1))
    @pytest.mark.parametrize("horizon", mostly_slow([0.3, 1e9], 0))
    def test_thin_wedge_stops_like_a_strip(self, alpha, horizon):
        samples = self.draw(wf.Wedge(alpha), PLAIN, wf.polar(1 / alpha, 0.3 * alpha), horizon)
        chance = 1 - interval_survival(horizon, 0.3, 1.0)
        assert_mean(samples.exited, chance, slack=1e-12)
        assert_mean(samples.y, 0.3)
        assert_law(
            samples.time[samples.exited], lambda t: (1 - interval_survival(t, 0.3, 1)) / chance
        )
