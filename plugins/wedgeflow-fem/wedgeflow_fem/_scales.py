"""Where to centre a mesh, and how large to make its cells, if no start or exit decides that."""

from __future__ import annotations

import math

import numpy as np

import wedgeflow as wf
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._equation import Equation


def likely_point(problem: wf.Problem) -> Array:
    """Follow the drift from some inner point, for as long as it outweighs the noise."""
    domain = problem.domain
    point = first = _inner_point(domain)
    if problem.process.constant_drift is not None:
        return point

    def drift(x: Array) -> Array:
        found = problem.drift(0.0, x[None])
        return 0 * x if found is None else found.ravel()

    unit = np.linalg.inv(problem.diffusion(0.0, point[None]).reshape(len(point), -1))
    velocity = drift(point)
    step = 1 / (np.sum((unit @ velocity) ** 2) + 1e-300)
    for _ in range(100):
        if np.sum((unit @ velocity) ** 2) * step < 0.5:
            break
        if np.linalg.norm(unit @ (point + step * velocity - first)) > 1e6:  # it may be unstable
            return first
        # Half the way to a wall at most, since the noise may vanish there.
        ahead = point + step * velocity
        if domain.contains(ahead + step * velocity) and domain.contains(ahead):
            onward = drift(ahead)
            if (unit @ onward) @ (unit @ velocity) > 0:
                point, velocity, step = ahead, onward, 2 * step
                continue
        step /= 2
    return point


def drift_length(equation: Equation) -> float:
    """The least distance from the origin over which the drift outweighs the noise; else 1."""
    chart = equation.chart
    axes = np.vstack([np.eye(len(chart.origin)), -np.eye(len(chart.origin))])
    if equation.problem.process.constant_drift is not None:
        speed = float(np.linalg.norm(equation.drift(0.0, 0 * axes)))
        return 2 / speed if speed else 1.0
    for length in 2.0 ** np.arange(-20, 21):
        points = length * axes
        points = points[chart.domain.contains(chart.origin + points @ chart.root.T)]
        if len(points) and np.abs(equation.drift(0.0, points)).max() * length > 2:
            return float(length)
    return 1.0


def _inner_point(domain: wf.Domain) -> Array:
    """A point well inside a bounded domain, and about a unit inside any other."""
    sides = [side for side in domain.sides if side.finite]
    if not sides:
        return np.zeros(domain.dimension)
    first = sides[0]
    foot = np.array(first.origin)
    if domain.dimension == 2:
        foot = first.at(np.array(first.length / 2 if first.length < math.inf else 1.0))
    gaps = [float(side.gap(foot)) for side in sides[1:]]
    return np.asarray(foot + np.multiply(first.normal, min(gaps, default=2.0) / 2 or 1.0))
