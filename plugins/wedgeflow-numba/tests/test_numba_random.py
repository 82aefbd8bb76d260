"""The lanes' generators: their words, and the laws of what is made from them."""

import numba
import numpy as np
import pytest
from scipy import stats
from support.oracle import P_VALUE

import wedgeflow as wf
from wedgeflow_numba._kernels import random
from wedgeflow_numba._kernels.jit import WIDTH, every_lane, group

WORK = group(streams=random.STREAMS)
ROWS = 2048
BINS = 64  # in a unit of length


@numba.njit
def fill_words(work, out):
    random.warm_up(work[0].streams)
    for row in out:
        for i in every_lane():
            row[i] = random.word(work[0].streams, i)


@numba.njit
def fill(work, out, normal):
    streams = work[0].streams
    random.warm_up(streams)
    for k in range(0, len(out), 2):
        if normal:
            random.normals(streams, out[k], out[k + 1])
        else:
            random.exponentials(streams, out[k])
            random.exponentials(streams, out[k + 1])


class Words(np.random.bit_generator.ISeedSequence):
    def __init__(self, words):
        self.words = words

    def generate_state(self, n_words, dtype):
        return np.array(self.words, dtype)


def test_each_lane_is_numpys_sfc64():
    work, words = random.seeded(WORK, np.random.default_rng(0)), np.empty((1000, WIDTH), np.uint64)
    seeds = np.array([work["streams"][name][0] for name in "abc"]).T
    fill_words(work, words[:400])
    fill_words(work, words[400:])
    for seed, lane in zip(seeds, words.T, strict=True):
        np.testing.assert_array_equal(lane, np.random.SFC64(Words(seed)).random_raw(1000))
    assert len(np.unique(seeds)) == 3 * WIDTH


@pytest.mark.slow
@pytest.mark.parametrize("word", [0, 2**64 - 1])
def test_extreme_words_give_finite_draws(word):
    work, out = random.seeded(WORK, np.random.default_rng(0)), np.empty((2, WIDTH))
    streams = work["streams"]
    streams["a"], streams["b"], streams["counter"] = (word - 100) % 2**64, 0, 100
    fill(work, out, False)
    np.testing.assert_allclose(out[0], 2.0**-53 if word else 53 * np.log(2), rtol=1e-15)


def p_values(law, draws, spoil=lambda values: None):
    """For the whole law, its tails, and the correlations of lanes at lags 0 and 1."""
    work, values = random.seeded(WORK, np.random.default_rng(0)), np.empty((ROWS, WIDTH))
    rounds, edges = int(-(-draws // values.size)), np.arange(-9 * BINS, 37 * BINS + 1) / BINS
    counts, products = np.zeros(len(edges) - 1), np.zeros((4, WIDTH, WIDTH))
    mean, (second, fourth) = law.mean(), (law.moment(k) for k in (2, 4))
    for _ in range(rounds):
        fill(work, values, law is stats.norm)
        spoil(values)
        counts += np.bincount(((values + 9) * BINS).astype(int).ravel(), minlength=len(counts))
        squares = (values * values - second) * (fourth - second**2) ** -0.5
        for index, scores in enumerate((values - mean, squares)):
            products[2 * index] += scores.T @ scores / np.sqrt(ROWS * rounds)
            products[2 * index + 1] += scores[1:].T @ scores[:-1] / np.sqrt((ROWS - 1) * rounds)

    n = counts.sum()
    expected = -n * np.diff(law.sf(edges))
    body = expected > 20
    found = {
        "law": stats.chi2.sf(np.sum((counts - expected)[body] ** 2 / expected[body]), body.sum())
    }
    for side, tail in (("upper", edges[:-1] > 0), ("lower", edges[:-1] < 0)):
        for level in (20, 2000):
            far = tail & (expected <= level)
            chance = expected[far].sum() / n
            found[side, level] = stats.binomtest(int(counts[far].sum()), int(n), chance).pvalue
    for index, matrix in enumerate(products):
        scores = matrix.ravel() if index % 2 else matrix[np.triu_indices(WIDTH, 1)]
        found["all lanes", index] = stats.chi2.sf(scores @ scores, len(scores))
        found["worst lanes", index] = 2 * stats.norm.sf(abs(scores).max()) * len(scores)
    return found


@pytest.mark.parametrize("draws", [4e6, pytest.param(1e9, marks=pytest.mark.slow)])
@pytest.mark.parametrize("law", [stats.norm, stats.expon], ids=["normals", "exponentials"])
def test_law_tails_and_independence(law, draws):
    found = p_values(law, draws)
    assert min(found.values()) > P_VALUE, found


def stretch(values):
    values *= 1.005


def shorten_tail(values):
    values[values > 4] -= 1


def tie_two_lanes(values):
    values[::20, 5] = values[::20, 40]


@pytest.mark.parametrize(
    ("spoil", "check"),
    [(stretch, "law"), (shorten_tail, ("upper", 20)), (tie_two_lanes, ("worst lanes", 0))],
)
def test_those_tests_reject_wrong_draws(spoil, check):
    assert p_values(stats.norm, 4e6, spoil)[check] < P_VALUE


def test_normal_quantiles_agree_with_scipy_into_the_tails():
    small = np.geomspace(2.0**-53, 0.5, 20_000)
    uniforms = np.concatenate([small, 1 - small, np.linspace(0, 1, 20_001)[1:-1]])
    sampler = wf.registry.samplers["numba-bridge"]()
    assert np.abs(sampler.normal_quantiles(uniforms) - stats.norm.ppf(uniforms)).max() < 1e-10
    strays = np.array([-0.7, -1e-9, 1.25, 0.0, 1.0])
    expected = sampler.twin.normal_quantiles(strays)
    np.testing.assert_allclose(sampler.normal_quantiles(strays), expected, rtol=1e-10)
