"""The compiled chance that a bridge stays in a wedge, against its Bessel series in mpmath."""

import functools
import math

import mpmath
import numpy as np
import pytest

import wedgeflow as wf
from wedgeflow_numba import NumbaConditionalSampler


@functools.cache
def bessel_terms(alpha, z):
    order = mpmath.pi / alpha
    count = int((30 + 1.5 * z + 9 * z**0.5) / order) + 2
    return [(n * order, mpmath.besseli(n * order, z)) for n in range(1, count)]


def series(alpha, z, one, other):
    with mpmath.workdps(60):
        one, other = mpmath.mpf(one), mpmath.mpf(other)
        terms = bessel_terms(alpha, z)
        total = sum(size * mpmath.sin(nu * one) * mpmath.sin(nu * other) for nu, size in terms)
        return float(4 * mpmath.pi / alpha * total * mpmath.exp(-z * mpmath.cos(one - other)))


@pytest.mark.parametrize("alpha", [0.4, 0.9, math.pi / 2 + 1e-6, 2.2, 3.1, 4.0, 6.2])
def test_only_rounding_is_lost_however_faint_the_integral(alpha):
    """Each z has its own number of nodes. Ends far from a line would not reach the heat kernel."""
    rng, n = np.random.default_rng(0), 16
    for z in (0.01, 0.3, 1.0, 3.0, 6.0, 10.0, 13.0, 17.0, 25.0):
        angles = rng.uniform(0, alpha, (2, 8 * n))
        reach = 2 * z * np.maximum(np.sin(angles).prod(axis=0), np.sin(alpha - angles).prod(axis=0))
        angles = angles[:, reach < 26][:, :n]
        start, end = (wf.polar(z**0.5, each) for each in angles)
        step = wf.Step(wf.Wedge(alpha), start, 1.0, noise=end - start)
        found = NumbaConditionalSampler().advance(step, rng).survival
        expected = [series(alpha, z, *pair) for pair in angles.T]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-15 * (10 + z))
