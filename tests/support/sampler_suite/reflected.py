"""Exact reflected motion."""

import pytest
from scipy import stats

import wedgeflow as wf
from support.oracle import (
    Case,
    reflected_cdf,
)
from support.problems import (
    REFLECTED,
    assert_law,
)
from support.sampler_suite.base import PLACES, SKEW, SamplerSuite, horizon_for, mostly_slow


class ReflectedSuite(SamplerSuite):
    @pytest.mark.parametrize("place", mostly_slow([*PLACES, (0.9, 1.0, 0.0), (4.0, 1.0, 4.0)], 2))
    def test_reflected_law(self, place):
        self.assert_joint_law(Case(*place, horizon_for(place[0]), reflected=True))

    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 4.5], 1))
    def test_reflected_law_in_skew_coordinates(self, alpha):
        self.assert_joint_law(Case(alpha, 0.8, 0.3, reflected=True), **SKEW)

    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 2.5, 4.5], 1))
    def test_reflected_for_a_duration_each(self, alpha):
        places = [(0.8, 0.3, 0.05), (0.8, 0.3, 2.0), (3.0, 0.4, 0.3)]
        self.assert_each_has_its_law(*(Case(alpha, *each, reflected=True) for each in places))

    @pytest.mark.parametrize("radius", mostly_slow([0, 1e-8], 0))
    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 5.0], 0))
    def test_reflected_from_the_apex(self, alpha, radius):
        samples = self.draw(wf.Wedge(alpha), REFLECTED, (radius, 0), 1.0, self.n // 10)
        assert_law(samples.radius, stats.rayleigh.cdf)
        assert_law(samples.angle, stats.uniform(0, alpha).cdf)

    def test_reflected_far_from_the_apex(self):
        samples = self.draw(wf.Wedge(0.9), REFLECTED, (1e8, 0.5), 1.0)
        assert_law(samples.y, lambda y: reflected_cdf(y, 1.0, 0.5))
        assert_law(samples.x - 1e8, stats.norm.cdf)


class ThinReflectedSuite(SamplerSuite):
    def test_thin_wedge_reflects_like_a_strip(self):
        self.assert_joint_law(Case(1e-4, 1e4, 3e-5, 0.2, reflected=True))
