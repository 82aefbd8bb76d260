"""Random payoffs with jumps and kinks, and their means by a quadrature that is told of those.

In a wedge of angle π/m, the killed or reflected density is a signed sum of Gaussians. So after a
linear map, the chance of any polygon is a sum of one-dimensional integrals of normal laws.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import integrate, special

import wedgeflow as wf

KINDS = ("half-plane", "corner", "sharp corner", "kink", "disc", "band")


@dataclass(frozen=True)
class Setting:
    """Standard motion in the wedge of angle π/m, at time 1."""

    m: int
    start: np.ndarray
    drift: np.ndarray
    reflects: bool

    @classmethod
    def draw(cls, rng):
        m, reflects = rng.integers(1, 5), rng.random() < 0.3
        start = wf.polar(rng.uniform(0.3, 4), rng.uniform(0.05, 0.95) * np.pi / m)
        return cls(m, start, rng.normal(size=2) * (not reflects), reflects)

    def simulation(self, as_box):
        """A quadrant that is written as two half-lines is integrated along the axes."""
        motion = wf.BrownianMotion(self.drift)
        process = wf.Reflected(motion) if self.reflects else motion
        if as_box and self.m == 1:
            return wf.Simulation(wf.Box((-np.inf, 0)), process, self.start, wf.Killed(1))
        return wf.Simulation(wf.Wedge(np.pi / self.m), process, self.start, wf.Killed(1))

    def gaussians(self):
        """The weights and the centres of the images."""
        z, turns = complex(*self.start), np.exp(2j * np.pi * np.arange(self.m) / self.m)
        images = np.concatenate([z * turns, z.conjugate() * turns])
        images = np.column_stack([images.real, images.imag])
        signs = np.repeat([1, 1 if self.reflects else -1], self.m)
        return signs * np.exp((images - self.start) @ self.drift), images + self.drift

    def mean(self, lines, hinge=False, disc=None):
        """The chance of normal·x > level for each line; a ``hinge`` weighs by the excess."""
        angle = np.pi / self.m
        lines = [*lines, ((0, 1), 0), ((np.sin(angle), -np.cos(angle)), 0)]
        # Any turn will do that leaves no line upright.
        turn = np.array([[np.cos(0.123), np.sin(0.123)], [-np.sin(0.123), np.cos(0.123)]])
        normals, levels = np.array([n for n, _ in lines]) @ turn.T, np.array([c for _, c in lines])
        weights, centres = self.gaussians()
        centres = centres @ turn.T
        breaks = [
            np.linalg.solve(normals[[i, j]], levels[[i, j]])[0]
            for i in range(len(lines))
            for j in range(i)
            if abs(np.linalg.det(normals[[i, j]])) > 1e-12
        ]
        if disc is not None:
            middle, radius = turn @ disc[0], disc[1]
            breaks += [middle[0] - radius, middle[0] + radius]
            for normal, level in zip(normals, levels, strict=True):
                depth = level - normal @ middle
                chord = np.sqrt(max(radius**2 - depth**2, 0)) * normal[1]
                breaks += [middle[0] + depth * normal[0] + each for each in (chord, -chord)]

        def slice_at(u):
            bounds = (levels - normals[:, 0] * u) / normals[:, 1]
            low = bounds[normals[:, 1] > 0].max(initial=-np.inf)
            high = bounds[normals[:, 1] < 0].min(initial=np.inf)
            if disc is not None:
                half = np.sqrt(max(radius**2 - (u - middle[0]) ** 2, 0))
                low, high = max(low, middle[1] - half), min(high, middle[1] + half)
            if low >= high:
                return 0.0
            a, b = low - centres[:, 1], high - centres[:, 1]
            mass = np.where(
                a > 0, special.ndtr(-a) - special.ndtr(-b), special.ndtr(b) - special.ndtr(a)
            )
            if hinge:
                excess = normals[0, 0] * u + normals[0, 1] * centres[:, 1] - levels[0]
                mass = excess * mass + normals[0, 1] * (_phi(a) - _phi(b))
            return weights @ (_phi(u - centres[:, 0]) * mass)

        edges = np.unique(np.clip([*breaks, *np.arange(-16, 17, 2.0)], -16, 16))
        pieces = itertools.pairwise(edges)
        return sum(
            integrate.quad(slice_at, *each, epsabs=1e-16, epsrel=1e-12, full_output=1)[0]
            for each in pieces
        )


def _phi(x):
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def random_payoff(kind, setting, rng):
    """A payoff that breaks at a random place and angle, near where paths end; and its mean."""
    place = wf.polar(
        np.hypot(*setting.start) * rng.uniform(0.7, 1.3) + 0.3, rng.uniform(0, np.pi / setting.m)
    )
    heading = rng.uniform(0, 2 * np.pi)
    if kind == "disc":
        radius = rng.uniform(0.3, 2)
        mean = setting.mean([], disc=(place, radius))
        return lambda s: np.hypot(*(s.position - place).T) < radius, mean
    turns = {
        "corner": [0, rng.uniform(0.3, 2)],
        "sharp corner": [0, rng.uniform(2.5, 3)],
        "band": [0, np.pi],
    }
    normals = wf.polar(1, heading + np.array(turns.get(kind, [0])))
    levels = normals @ place - (kind == "band") * rng.uniform(0.03, 0.2)
    mean = setting.mean(list(zip(normals, levels, strict=True)), hinge=kind == "kink")
    if kind == "kink":
        return lambda s: np.maximum(s.position @ normals[0] - levels[0], 0), mean
    return lambda s: (s.position @ normals.T > levels).all(axis=1), mean


def errors(kind, rtol, seeds):
    """For each seed, the true error and the reported one, both relative."""
    found = []
    for seed in seeds:
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        setting = Setting.draw(rng)
        f, mean = random_payoff(kind, setting, rng)
        while mean < 1e-9:  # the region is as good as empty
            f, mean = random_payoff(kind, setting, rng)
        solution = setting.simulation(as_box=seed % 2).expect(f, rtol=rtol)
        found.append((abs(solution.value - mean) / mean, solution.error / mean))
    return np.transpose(found)
