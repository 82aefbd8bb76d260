"""The three ways to space a grid: by a number of steps, by their length, or automatically.

A scheme only carries this choice for the user, in its attribute ``steps``. It is the grid that acts
on it, so each of the three works with any scheme.
"""

from __future__ import annotations

from typing import Any, Final

import attrs

from wedgeflow._base import checks

AUTO: Final = "auto"
MOST_STEPS = 10_000_000


@attrs.frozen
class StepLength:
    """What stands in the ``steps`` of a scheme that has no attribute ``dt``; see `with_dt`."""

    dt: float


def checked_steps(value: object, name: str = "steps") -> Any:
    """A number of steps, or `AUTO`."""
    if not isinstance(value, str):
        return checks.count(name, value, MOST_STEPS)
    if value != AUTO:
        raise ValueError(f'{name} must be a whole number or "{AUTO}"; got {value!r}.')
    return AUTO


def step_length(scheme: object) -> float | None:
    """The length that a scheme's steps are to have; None if they are counted."""
    steps = getattr(scheme, "steps", None)
    # If the scheme has a number of steps, an attribute dt is its own data, and is ignored.
    dt = getattr(scheme if steps is None else steps, "dt", None)
    return None if dt is None else checks.positive("dt", dt)
