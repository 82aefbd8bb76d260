"""The unit of time, and how a ratio is taken."""

import time

import numpy as np

BATCH = 32_768
PAIRS = 100 * BATCH


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def ratio(first, second, repeats=7):
    """The median ratio of two times. They take turns, so a slow spell of the machine hits both."""
    return np.median([seconds(first) / seconds(second) for _ in range(repeats)])


def pair_seconds():
    """The time that `Generator.standard_normal` takes for two doubles."""
    return np.median([seconds(_normals) for _ in range(7)]) / PAIRS


def pairs(function, count, repeats=7):
    """The time of a call, per item, in pairs."""
    return ratio(function, _normals, repeats) * PAIRS / count


def _normals():
    rng, out = np.random.default_rng(0), np.empty(2 * BATCH)
    for _ in range(PAIRS // BATCH):
        rng.standard_normal(out=out)
