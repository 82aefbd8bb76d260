"""Plausible samplers with the wrong law, which the statistical tests must reject."""

import attrs
import numpy as np

import wedgeflow as wf


@attrs.frozen
class NoWinding(wf.Sampler):
    """The winding sampler without its whole turns: right only for angles π/m."""

    def objection(self, step):
        return wf.WindingSampler().objection(step)

    def move(self, step, rng):
        frame = step.frame
        radius, angle = frame.polar(step.position)
        u, v = np.sqrt(step.duration) * rng.standard_normal((2, len(step)))
        angle = (angle + np.arctan2(v, u + radius)) % (2 * frame.angle)
        angle, radius = np.minimum(angle, 2 * frame.angle - angle), np.hypot(u + radius, v)
        position = frame.restore(radius * np.cos(angle), radius * np.sin(angle))
        return wf.Samples(step.domain, position, step.duration)


@attrs.frozen
class EndPointsOnly(wf.Sampler):
    """Looks at the sides only at 200 grid times, and so misses excursions between them."""

    def objection(self, step):
        return None if step.reflection is None and step.duration < np.inf else "it only stops"

    def move(self, step, rng):
        n, sides = len(step), step.domain.sides
        position, time, side = np.array(step.position), np.full(n, step.duration), np.full(n, -1)
        live, short = np.arange(n), step.duration / 200
        for index in range(200):
            end = attrs.evolve(step, position=position, duration=short).select(live).free_end(rng)
            position[live], out = end, ~step.domain.contains(end)
            side[live[out]] = np.argmin([each.gap(end[out]) for each in sides], axis=0)
            time[live[out]] = (index + 0.5) * short
            live = live[~out]
        for index, each in enumerate(sides):
            along = np.clip(each.along(position[side == index]), 1e-9, each.length)
            position[side == index] = each.at(along)
        return wf.Samples(step.domain, position, time, side)


@attrs.frozen
class BoxMirror(wf.Sampler):
    """Folds free motion into the box [0, 2]², without local times: right unless told otherwise.

    Nothing but a comparison with something else can fault it, as its steps compose.
    """

    scale: float = 1.0
    drift: tuple = (0.0, 0.0)

    def objection(self, step):
        mirrors = step.reflection is not None and step.reflection.reflects.all()
        normal = mirrors and np.allclose(step.reflection.directions, step.domain.normals.T)
        plain = step.drift is None and np.allclose(step.diffusion, np.eye(2))
        return None if normal and plain else "it only folds standard motion"

    def move(self, step, rng):
        free = attrs.evolve(step, diffusion=self.scale * np.eye(2), drift=np.array(self.drift))
        return wf.Samples(step.domain, 2 - np.abs(free.free_end(rng) % 4 - 2), step.duration)


@attrs.frozen
class Pushing(wf.Sampler):
    """Skorokhod's step without local times, and with each push turned by an angle."""

    turn: float = 0.0

    def objection(self, step):
        return wf.SkorokhodSampler().objection(step)

    def is_exact(self, step):
        return False

    def move(self, step, rng):
        cos, sin = np.cos(self.turn), np.sin(self.turn)
        turned = [[cos, -sin], [sin, cos]] @ step.reflection.directions
        step = attrs.evolve(step, reflection=wf.Reflection(step.reflection.reflects, turned))
        return attrs.evolve(wf.SkorokhodSampler().move(step, rng), local_time=None)
