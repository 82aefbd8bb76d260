"""A likelihood's derivatives by differences, which share nothing with the score but the value."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

import wedgeflow as wf

OFFSETS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
WEIGHTS = np.array([3, -32, 168, -672, 672, -168, 32, -3]) / 840
NAMES = "value", "time", "start", "drift", "covariance", "sides"


@dataclass(frozen=True)
class Trials:
    """A motion in a box, or in a wedge whose apex stands for its walls."""

    domain: wf.Domain
    start: tuple
    drift: tuple
    covariance: np.ndarray
    mirrors: tuple = ()

    def law(self, solver=None):
        process = wf.BrownianMotion(self.drift, self.covariance)
        if self.mirrors:
            process = wf.Reflected(process, sides=self.mirrors)
        return wf.Law(self.domain, process, self.start, 1.0, solver=solver)

    def with_side_moved(self, side, distance):
        domain, shifts = self.domain, distance * np.eye(len(self.domain.sides))[side]
        if isinstance(domain, wf.Wedge):
            apex = domain.apex - np.linalg.solve(domain.normals, shifts)
            options = {"rotation": domain.rotation, "clockwise": domain.clockwise}
            return replace(self, domain=wf.Wedge(domain.angle, apex=apex, **options))
        low, high = domain.low, domain.high
        moved = low and low - shifts[: len(low)], high and high + shifts[-len(high) :]
        return replace(self, domain=wf.Box(*moved))


def race(correlation, drift=(1, 1), thresholds=(1.1, 1.1)):
    covariance = np.array([[1, correlation], [correlation, 1]])
    return Trials(wf.Box(high=thresholds), (0, 0), drift, covariance)


def slope(function, step):
    """Central differences of eighth order."""
    return WEIGHTS @ np.array([function(step * offset) for offset in OFFSETS]) / step


def differenced(trials, time, side, step=2e-3):
    """The `wf.Score` of a list of trials. An entry that leaves the closed forms is 0."""
    time, size = np.asarray(time, float), len(trials.start)
    axes, covariance = np.eye(size), np.asarray(trials.covariance, float)

    def along(changed, step=step):
        return slope(lambda h: changed(h).law().log_likelihood(time, side), step)

    def moved(name, direction):
        return lambda h: replace(trials, **{name: getattr(trials, name) + h * direction})

    by_covariance = np.zeros((len(time), size, size))
    for i, j in combinations_with_replacement(range(size), 2):
        direction = (np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i])) / 2
        try:
            found = along(
                moved("covariance", direction),
                step * 10 * min(0.1, np.linalg.eigvalsh(covariance)[0]),
            )
        except ValueError as error:
            assert "no closed form" in str(error)  # noqa: PT017
        else:
            by_covariance[:, i, j] = by_covariance[:, j, i] = found
    sides = range(len(trials.domain.sides))
    by_log_time = slope(lambda h: trials.law().log_likelihood(time * np.exp(h), side), step)
    return wf.Score(
        trials.law().log_likelihood(time, side),
        by_log_time / time,
        np.transpose([along(moved("start", axis)) for axis in axes]),
        np.transpose([along(moved("drift", axis)) for axis in axes]),
        by_covariance,
        np.transpose([along(lambda h, k=k: trials.with_side_moved(k, h)) for k in sides]),
    )


def worst_errors(found, expected):
    """For each field, the largest error as a share of that trial's largest entry, or of 1."""
    errors = {}
    for name in NAMES:
        ours, theirs = (np.reshape(getattr(s, name), (len(s.value), -1)) for s in (found, expected))
        ours, theirs = np.maximum(ours, -1e308), np.maximum(theirs, -1e308)
        size = np.maximum(np.abs(theirs).max(axis=1, keepdims=True), 1)
        errors[name] = np.max(np.abs(ours - theirs) / size)
    return errors


def assert_close(found, expected, tolerance=1e-7, note=""):
    errors = worst_errors(found, expected)
    assert all(error <= tolerance for error in errors.values()), f"{errors} {note}"


def in_wedge(case, opening=None):
    """A whitened `Case`, or its image in a wedge of another opening under a linear map."""
    opening = opening or case.alpha
    rays = [np.array([[1, np.cos(angle)], [0, np.sin(angle)]]) for angle in (opening, case.alpha)]
    matrix = np.eye(2) if opening == case.alpha else rays[0] @ np.linalg.inv(rays[1])
    start, drift = matrix @ wf.polar(case.r0, case.theta0), matrix @ case.drift
    return Trials(wf.Wedge(opening), start, drift, matrix @ matrix.T)


def changes_of(case):
    """Ways to change a case by h, each on the scale on which its likelihood changes."""
    odds, speed = case.theta0 / (case.alpha - case.theta0), case.horizon**-0.5
    changes = {
        "radius": lambda h: replace(case, r0=case.r0 * np.exp(h)),
        "angle": lambda h: replace(case, theta0=case.alpha / (1 + np.exp(-h) / odds)),
        "slide": lambda h: replace(case, drift=(case.drift[0] + h * speed, case.drift[1])),
        "climb": lambda h: replace(case, drift=(case.drift[0], case.drift[1] + h * speed)),
        "time": lambda h: replace(case, horizon=case.horizon * np.exp(h)),
    }
    if min(abs(case.alpha - np.pi), 2 * np.pi - case.alpha) > 0.2:  # no linear map passes through π
        changes["opening"] = lambda h: replace(
            case, alpha=case.alpha * (1 + h / 30), theta0=case.theta0 * (1 + h / 30)
        )
    return changes


def predicted(score, case, change):
    """The slope along a change that a case's score implies, and the size of its terms."""
    terms = [score.time * slope(lambda h: change(h).horizon, 0.02)]
    for name in ("start", "drift", "covariance"):
        moves = slope(
            lambda h, name=name: np.ravel(getattr(in_wedge(change(h), case.alpha), name)), 0.02
        )
        terms += list(getattr(score, name).ravel() * moves)
    return sum(terms), np.abs(terms).sum()
