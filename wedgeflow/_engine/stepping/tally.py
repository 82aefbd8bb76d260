"""Counts of paths that were cut off and of weights, which say when a run should be doubted."""

from __future__ import annotations

import math

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, shared

_LEAST_EFFECTIVE_SHARE = 0.05


@attrs.frozen
class Tally:
    """Running sums of ``n`` likelihood ratios; how many paths were cut off, and from what time on.

    ``weighted`` says whether a path had any weight before the termination rule gave it one.
    """

    weighted: bool = False
    cut_off: int = 0
    limit: float = math.inf
    n: int = 0
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, weight: Array, are_ratios: bool, cut_off: int, now: float) -> Tally:
        sums: tuple[int, float, float] = 0, 0.0, 0.0
        if are_ratios:
            with np.errstate(all="ignore"):
                sums = len(weight), float(weight.sum()), float((weight**2).sum())
        differs = shared(weight) != 1
        weighted = bool(differs.any() if differs.ndim else differs)
        return cls(weighted, cut_off, now if cut_off else math.inf, *sums)

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.weighted or other.weighted,
            self.cut_off + other.cut_off,
            min(self.limit, other.limit),
            self.n + other.n,
            self.total + other.total,
            self.squares + other.squares,
        )

    def warnings(self) -> list[str]:
        found = []
        if self.cut_off:
            found.append(
                f"{self.cut_off:,} paths were still alive at the step limit, and were cut off "
                f"at t = {self.limit:g} with side -1, so a mean exit time is too low. They may "
                "never end. Raise dt, or give a horizon and read Samples.exited."
            )
        # This is Kish's effective sample size.
        effective = self.total * (self.total / self.squares) if self.squares else 0.0
        if effective < _LEAST_EFFECTIVE_SHARE * self.n:
            found.append(
                f"A few weights dominate: {self.n:,} paths count as {effective:,.0f}, and the "
                "standard error may be far too small. Use scheme=wf.Euler(steps=100), which needs "
                "no weights, or leave the scheme out if the drift is constant."
            )
        return found
