"""What jumps and the sides of a polygon cost."""

import math

import numpy as np
from support.problems import PLAIN, REFLECTED, setting_a

import wedgeflow as wf
from benchmarks.timing import ratio
from wedgeflow_jumps import Jumps
from wedgeflow_polygon import Polygon


def _run(simulation, n):
    return lambda: simulation.estimate(lambda s: s.x, n, rng=0)


def _size(n, rng):
    return rng.normal(0, 0.1, (n, 2))


def jumps():
    for name, process in (("stopped", PLAIN), ("reflected", REFLECTED)):
        for rate in (0.2, 1, 5):
            jumping = setting_a(Jumps(process, rate, _size))
            cost = ratio(_run(jumping, 5e5), _run(setting_a(process), 5e5), 5)
            yield f"{name}, {rate} jumps in the horizon, over none", cost, "<=", 1.5 * (1 + rate)


def polygons():
    def exits(sides):
        polygon = Polygon(wf.polar(1, np.arange(sides) * 2 * math.pi / sides))
        return _run(wf.Simulation(polygon, PLAIN, (0, 0), wf.FirstExit()), 1000)

    yield "a polygon of 360 sides over one of 36", ratio(exits(360), exits(36), 3), "<=", 10


GROUPS = [jumps, polygons]
