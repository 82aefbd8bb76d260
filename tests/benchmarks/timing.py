"""The unit of time, and how a ratio is taken."""

import time

import numpy as np

BATCH = 32_768
PAIRS = 30 * BATCH


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def best(*functions, repeats=5):
    """Each function's least time. They take turns, so a slow spell of the machine hits them all."""
    return np.min([[seconds(function) for function in functions] for _ in range(repeats)], axis=0)


def pair_seconds():
    """The time that `Generator.standard_normal` takes for two doubles."""
    return best(_normals)[0] / PAIRS


def pairs(function, count, repeats=5):
    """The time of a call, per item, in pairs."""
    work, unit = best(function, _normals, repeats=repeats)
    return (work / count) / (unit / PAIRS)


def _normals():
    rng, out = np.random.default_rng(0), np.empty(2 * BATCH)
    for _ in range(PAIRS // BATCH):
        rng.standard_normal(out=out)
