"""The kernels' shortcuts give, path by path, what the plain formulas give."""

import numpy as np
import pytest

from wedgeflow.samplers import winding
from wedgeflow.samplers._kernels import image_sums

N = 200_000


@pytest.mark.parametrize(
    "alpha", [np.pi / 12, 0.3, 0.58, np.pi / 4, 0.9, np.pi / 2, np.pi / 2 + 1e-9, 2.5, np.pi]
)
def test_mirrors_fold_the_angle(alpha):
    rng = np.random.default_rng(0)
    start = alpha * rng.uniform(-0.1, 1.1, N).clip(0, 1)
    end = start + rng.uniform(-np.pi / 2, np.pi / 2, N)
    u, v = 3 * np.cos(end), 3 * np.sin(end)
    winding._mirror(np.cos(start), np.sin(start), u, v, alpha)
    folded = alpha - np.abs(end % (2 * alpha) - alpha)
    np.testing.assert_allclose(u + 1j * v, 3 * np.exp(1j * folded), rtol=1e-13)


@pytest.mark.parametrize("m", range(2, 10))
def test_screened_hits_are_those_of_the_whole_sum(m):
    rng = np.random.default_rng(0)
    gamma, z, uniform = rng.uniform(0, np.pi / m, N), rng.lognormal(1, 2, N), rng.random(N)
    images = gamma + 2 * np.pi / m * np.arange(m)[:, None]
    terms = np.sin(images) * np.exp(z * (np.cos(images) - np.cos(gamma)))
    found = image_sums.hits_first(uniform, np.float64(m), np.cos(gamma), np.sin(gamma), z)
    np.testing.assert_array_equal(found, uniform < terms.sum(axis=0) / np.sin(gamma))


@pytest.mark.parametrize("most", [4, 8, 12])
def test_an_order_for_each_path_gives_what_each_order_gives(most):
    rng = np.random.default_rng(0)
    order = rng.integers(1, most + 1, N).astype(float)
    gamma, z, uniform = rng.uniform(0, np.pi / order), rng.lognormal(1, 2, N), rng.random(N)
    state = np.array([np.cos(gamma), np.sin(gamma), z])
    found = image_sums.hits_first(uniform, order, *state)
    for m in np.unique(order):
        rows = order == m
        assert np.array_equal(found[rows], image_sums.hits_first(uniform[rows], m, *state[:, rows]))
