"""A process that adds something to another."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, read_only, shared
from wedgeflow._base.values import overrides, replaced
from wedgeflow.domains.base import Domain
from wedgeflow.domains.reflection import Reflection
from wedgeflow.processes.base import Process, within
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples
from wedgeflow.steppers.base import Around, Stepper
from wedgeflow.steppers.span import Span


class Wrapper(Process):
    """The base of a process that adds something to the one in its attribute ``process``.

    A subclass overrides a coefficient, or `advance_through`, or both. Everything else is passed on
    to the wrapped process: coefficients, reflection, objections, schemes and `Process.find`. A
    wrapper must not change the clock, because a simulation reads the times of a `Piecewise` inside
    it as they stand.

    Examples
    --------
    >>> import attrs
    >>> @attrs.frozen
    ... class Halved(wf.Wrapper):
    ...     process: wf.Process
    ...     def advance_through(self, inner, span, rng):
    ...         moved = inner.advance(span, rng)
    ...         return attrs.evolve(moved, weight=moved.weight * 0.5**moved.time)
    >>> sim = wf.Simulation(wf.Quadrant(), Halved(wf.BrownianMotion()), (50, 50), 2.0)
    >>> sim.sample(1).weight.tolist()
    [0.25]
    """

    __slots__ = ()

    process: Process

    keeps_survival: ClassVar[bool] = False
    """Whether `advance_through` is right for a conditional sampler, whose paths stop at no side."""

    makes_jumps: ClassVar[bool] = False
    """Whether `advance_through` ever puts paths somewhere else, through `Legs.jump`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Every other part calls its method `advance`, and this slip would go unnoticed.
        slip = vars(cls).get("advance")
        names = inspect.signature(slip).parameters if inspect.isfunction(slip) else ()
        if "inner" in names and "span" in names:
            raise TypeError(f"The method advance of {cls.__name__} must be named advance_through.")

    def advance_through(self, inner: Stepper, span: Span, rng: np.random.Generator) -> Samples:
        """Take paths over a span, as `Stepper.advance` does. ``inner`` moves what this wraps."""
        return inner.advance(span, rng)

    def step_objection(self, step: Step) -> str | None:
        """Why `advance_through` cannot cross a span like this step's, as a clause; or None."""
        return None

    def caveat(self, step: Step) -> str | None:
        """An error of `advance_through` in such a span, as a clause that gives its size; or None.

        It must be too slight to count as a bias. Estimates print it in place of "exact sampling".
        """
        return None

    @property
    def acts_on_paths(self) -> bool:
        """Whether `advance_through` does anything. If so, the process has no closed-form laws."""
        return overrides(self, Wrapper, "advance_through")

    @property
    def constant_drift(self) -> Array | None:
        return None if "drift_at" in getattr(self, "__dict__", ()) else self.process.constant_drift

    @property
    def constant_diffusion(self) -> Array | None:
        assigned = "diffusion_at" in getattr(self, "__dict__", ())
        return None if assigned else self.process.constant_diffusion

    def drift_at(self, t: float, x: Array) -> Array:
        own = _declared_alone(self, "constant_drift", "drift_at")
        return np.broadcast_to(own, x.shape) if np.ndim(own) == 1 else self.process.drift_at(t, x)

    def diffusion_at(self, t: float, x: Array) -> Array:
        own = _declared_alone(self, "constant_diffusion", "diffusion_at")
        if np.ndim(own) == 2:
            return np.broadcast_to(own, (len(x), *np.shape(own)))
        return self.process.diffusion_at(t, x)

    def reflection(self, domain: Domain) -> Reflection | None:
        return self.process.reflection(domain)

    def _wrapped_processes(self) -> Sequence[Process]:
        name = f"The attribute process of {type(self).__name__}"
        checks.instance(name, self.process, Process, "wf.BrownianMotion()")
        return (self.process,)

    def _with_wrapped_processes(self, change: Callable[[Process], Process]) -> Process:
        return replaced(self, process=change(self.process))


def _declared_alone(wrapper: Wrapper, constant: str, method: str) -> Any:
    """A constant that a subclass declares without writing its method, which must then give it."""
    for kind in type(wrapper).__mro__[: type(wrapper).__mro__.index(Wrapper)]:
        if constant in vars(kind) and getattr(kind, method, None) is getattr(Wrapper, method):
            value = vars(kind)[constant]
            return value.__get__(wrapper) if hasattr(value, "__get__") else value
    return None


def acting_wrappers(process: Process) -> list[Wrapper]:
    """The wrappers in a process that do something to its paths, outermost first."""
    found: list[Wrapper] = []
    for each in within(process):
        if isinstance(each, Wrapper):
            found += [each] if each.acts_on_paths else []
        elif not each._wrapped_processes() and (held := each.find(Wrapper)):
            found += acting_wrappers(held)  # a process that is no Wrapper, but passes `find` on
    return found


@attrs.frozen
class WrapperStepper(Around):
    """Calls a wrapper's `Wrapper.advance_through`, and checks what it returns."""

    wrapper: Wrapper

    def advance(self, span: Span, rng: np.random.Generator) -> Samples:
        # Each wrapper gets a seed of its own, or two alike would draw the same events.
        span = attrs.evolve(span, position=read_only(span.position), seed=span._child_seed(0))
        moved = self.wrapper.advance_through(self.inner, span, rng)
        name = f"advance_through of {type(self.wrapper).__name__}"
        if not isinstance(moved, Samples) or len(moved) != len(span):
            raise TypeError(
                f"{name} must return Samples of all {len(span)} paths, as inner.advance(span, rng) "
                f"and Legs.result() do; got {moved!r}."
            )
        if np.shape(moved._position) != span.position.shape:
            raise ValueError(
                f"{name} must give positions of shape {span.position.shape}; got shape "
                f"{np.shape(moved._position)}."
            )
        if moved.weight.shape != (len(span),):
            raise ValueError(f"{name} must give one weight a path; got shape {moved.weight.shape}.")
        checks.finite(f"The weight from {name}", shared(moved.weight))
        return moved
