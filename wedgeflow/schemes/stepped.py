"""The base of the built-in schemes that have steps."""

from __future__ import annotations

from typing import Any

import attrs

from wedgeflow._base import checks
from wedgeflow._base.values import replaced
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.spacing import checked_steps


class Default(int):
    """A count that the user did not give, and that ``dt`` may therefore replace."""


@attrs.frozen(repr=False)
class Stepped(Scheme):
    """A scheme that takes its spacing as arguments: ``steps``, or else ``dt``."""

    steps: Any = attrs.field(default=Default(100))
    dt: float | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.dt is None:
            object.__setattr__(self, "steps", checked_steps(self.steps))
        elif self.steps is None or isinstance(self.steps, Default):
            object.__setattr__(self, "dt", checks.positive("dt", self.dt))
            object.__setattr__(self, "steps", None)
        else:
            raise ValueError(f"Give steps or dt, not both; got {self.steps!r} and {self.dt!r}.")

    def __repr__(self) -> str:
        spacing = f"steps={self.steps!r}" if self.dt is None else f"dt={self.dt!r}"
        return f"{type(self).__name__}({spacing})"

    def with_steps(self, steps: int | str) -> Scheme:
        return replaced(self, steps=checked_steps(steps), dt=None)

    def with_dt(self, dt: float) -> Scheme:
        return replaced(self, steps=None, dt=checks.positive("dt", dt))
