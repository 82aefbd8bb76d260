"""One domain after another."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.times import SAME, timetable
from wedgeflow.domains.base import Domain
from wedgeflow.domains.side import Side


def _domains(value: Iterable[Domain]) -> tuple[Domain, ...]:
    if not isinstance(value, Iterable):
        raise TypeError(f"domains must be a list, one longer than times; got {value!r}.")
    return tuple(value)


@final
@attrs.frozen
class Stages(Domain):
    """Walls that change on given dates, such as a barrier that steps or applies only for a while.

    On each date the new walls act at once. A path that is then beyond a side is absorbed where it
    stands if that side absorbs, gets a hit time if it is watched, and is pushed back in if it
    reflects. A simulation puts the dates on its grid, so it is exact if it would be exact in each
    stage. No solver accepts this domain.

    Parameters
    ----------
    times : array_like
        The increasing dates of the changes. Give a date twice for a stage that lasts an instant,
        such as a barrier that is observed on that date alone. Dates after the horizon are ignored.
    domains : sequence of Domain
        There is one more domain than there are times, and ``domains[i]`` applies from
        ``times[i - 1]`` to ``times[i]``. All have the same dimension and number of sides; for a
        wall that is absent, use a `Box` with an infinite level.

    Notes
    -----
    `sides`, `contains` and the rest of its geometry are those of ``domains[0]``.

    Examples
    --------
    >>> window = wf.Stages([1, 2], [wf.Box(low=-np.inf), wf.Box(low=0), wf.Box(low=-np.inf)])
    >>> sim = wf.Simulation(window, wf.BrownianMotion(), 0, 3.0)
    >>> print(sim.exact, f"{sim.estimate(lambda s: s.exited, 1e5, rng=0).value:.2f}")
    True 0.75
    """

    times: tuple[float, ...] = attrs.field(converter=timetable)
    domains: tuple[Domain, ...] = attrs.field(converter=_domains)

    def __attrs_post_init__(self) -> None:
        if len(self.domains) != len(self.times) + 1:
            raise ValueError(
                f"Stages needs one more domain than times; got {len(self.domains)} and "
                f"{len(self.times)}. The times are those of the changes."
            )
        for number, each in enumerate(self.domains):
            checks.instance("Each of domains", each, Domain, "wf.Box(low=0)")
            if isinstance(each, Stages):
                raise TypeError("domains holds a Stages; give all the dates to one Stages.")
            if each.dimension != self.dimension:
                raise ValueError(
                    f"All stages must have the same dimension; domains[0] has {self.dimension}, "
                    f"and domains[{number}] has {each.dimension}."
                )
            if len(each.sides) != len(self.sides):
                raise ValueError(
                    "All stages must have the same number of sides, so that each keeps its number; "
                    f"domains[0] has {len(self.sides)}, and domains[{number}] has "
                    f"{len(each.sides)}. For an absent wall, give a wf.Box an infinite level."
                )

    @property
    def sides(self) -> tuple[Side, ...]:
        return self.domains[0].sides

    @property
    def dimension(self) -> int:
        return self.domains[0].dimension

    def transformed(self, matrix: ArrayLike) -> Stages:
        return Stages(self.times, tuple(each.transformed(matrix) for each in self.domains))

    def contains(self, points: ArrayLike) -> Array:
        return self.domains[0].contains(points)

    def touches(self, points: ArrayLike, side: int) -> Array:
        return self.domains[0].touches(points, side)


def stages_of(domain: Domain) -> tuple[tuple[float, ...], tuple[Domain, ...]]:
    """The times and the domains of any domain; one that never changes is a single stage."""
    return (domain.times, domain.domains) if isinstance(domain, Stages) else ((), (domain,))


def stage_at(domain: Domain, t: float) -> Domain:
    """The domain that applies from time ``t``."""
    times, domains = stages_of(domain)
    return domains[bisect.bisect(times, t * SAME)]


def by_stage(
    measure: Callable[[Domain, Array], Array], domain: Domain, time: Array, points: Array
) -> Array:
    """A number for each point, measured in the stage in force at that point's time."""
    times, domains = stages_of(domain)
    if not times:
        return measure(domains[0], points)
    stage, values = np.searchsorted(times, time * SAME, side="right"), np.empty(len(points))
    for number in np.unique(stage):
        rows = indices(stage == number)
        values[rows] = measure(domains[number], points[rows])
    return values
