"""Sums of exponentials, and what is left of one after its first terms, without overflow."""

from __future__ import annotations

import numpy as np
from scipy.special import exprel, hyp1f1

from wedgeflow._base.arrays import Array


def log_exprel(z: Array) -> Array:
    """log((eᶻ − 1)/z)."""
    logs: Array = np.maximum(z, 0) + np.log(exprel(-np.abs(z)))
    return logs


def log_exprel2(z: Array) -> Array:
    """log(2·(eᶻ − 1 − z)/z²), which is 0 at 0."""
    moderate = np.log(hyp1f1(1, 3, np.clip(z, -40, 40)))
    large = np.where(z > 0, z, np.log(np.abs(z + 1))) + np.log(2) - 2 * np.log(np.abs(z))
    return np.asarray(np.where(np.abs(z) < 40, moderate, large))


def log_sum(logs: Array, factors: Array) -> Array:
    """log Σ factor·exp(log) along the first axis, for a sum that is positive on paper."""
    top = np.maximum(logs.max(axis=0), -1e300)
    total = (factors * np.exp(np.maximum(logs - top, -300))).sum(axis=0)
    return np.where(top > -1e300, top + np.log(np.maximum(total, 0)), -np.inf)
