"""The solver, and its name in the registry."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any, final

import attrs
import numpy as np

from wedgeflow._base.checks import Seed
from wedgeflow._base.seeds import child_seed, generator, root_seed
from wedgeflow._engine.parallel.execution import thread_count
from wedgeflow.long_run.averages import Averages
from wedgeflow.long_run.blocks import Schedule
from wedgeflow.long_run.law import AveragedLaw
from wedgeflow.long_run.survey import Survey, first_point, first_time
from wedgeflow.long_run.walk import Motion
from wedgeflow.registry import loader
from wedgeflow.registry.hookspecs import hookimpl
from wedgeflow.registry.lookup import as_sampler
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.euler import Euler
from wedgeflow.simulation import Simulation
from wedgeflow.solvers.base import Solver
from wedgeflow.solvers.model import Model

_STREAMS = np.random.Generator, np.random.BitGenerator, np.random.RandomState


@final
@attrs.frozen(kw_only=True, repr=False)
class LongRun(Solver):
    """A solver for `StationaryLaw` in any dimension, by time averages along many paths.

    It chooses the warm-up, the length of the run and the time steps. A solution's ``error`` is the
    half-width of a 95% confidence interval, plus estimates of the bias from the time steps and from
    the finite warm-up. It gives means, moments, tail probabilities and local-time rates, but no
    density and no draws.

    Parameters
    ----------
    rng : int, SeedSequence, Generator or None, optional
        The same int or SeedSequence repeats every answer, bit for bit; a Generator advances.
    workers : int or concurrent.futures.Executor, optional
        A number of threads, -1 for all cores, or any executor. It never changes the result.
    sampler : instance or registry name, optional
        The sampler that takes the time steps, as in a `Simulation`.
    progress : bool, optional
        Show a tqdm bar for each round of paths.

    Examples
    --------
    >>> three = wf.Reflected(wf.BrownianMotion((-1, -0.5, -0.25)))
    >>> steady = wf.StationaryLaw(wf.Box(low=(0, 0, 0)), three, solver=wf.LongRun(rng=0))
    >>> steady.mean().round(1).tolist()
    [0.5, 1.0, 2.0]
    """

    rng: Seed = None
    workers: int | Executor = 1
    sampler: Sampler | str | None = None
    progress: bool = False

    default_rtol = 1e-2

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.rng, _STREAMS):  # checking a generator would advance it
            root_seed(self.rng)
        if not isinstance(self.workers, Executor):
            thread_count(self.workers)
        as_sampler(self.sampler)

    def __repr__(self) -> str:
        fields = ((each, getattr(self, each.name)) for each in attrs.fields(LongRun))
        given = (f"{each.name}={value!r}" for each, value in fields if value is not each.default)
        return f"LongRun({', '.join(given)})"

    def objection(self, model: Model) -> str | None:
        if model.start is not None:
            return "it gives only steady states, through wf.StationaryLaw"
        if model.complication:
            return model.complication
        if model.pieces[0][1].absorbing_sides or not model.domain._finite_sides:
            return "a steady state needs sides, and every one must reflect"
        if self.sampler is None:  # a sampler that the user named raises its own error later
            try:
                self._motion(model)
            except ValueError as error:
                return (
                    f"no sampler takes its Euler steps ({str(error).splitlines()[0].rstrip('.')})"
                )
        return None

    def stationary_law(self, model: Model, rtol: float) -> Any:
        seed = root_seed(self.rng)
        survey = Survey.of(self._motion(model), generator(child_seed(seed, 0)))
        schedule = Schedule.of(survey, child_seed(seed, 1), rtol)
        return AveragedLaw(Averages(schedule, rtol, self.workers, self.progress))

    def _motion(self, model: Model) -> Motion:
        """The model's motion, with the sampler that a simulation would choose for a short step."""
        problem = model.pieces[0][1]
        start, time = first_point(problem), first_time(problem)
        one_step = Simulation(
            model.domain, model.process, start, time, sampler=self.sampler, scheme=Euler(1)
        )
        return Motion(problem, one_step.sampler)


class _Plugin:
    """Registers the solver. The registry cannot import it, since it depends on the engine."""

    @hookimpl
    def wedgeflow_solvers(self) -> dict[str, type[Solver]]:
        return {"long-run": LongRun}


loader.BUILT_IN.append(_Plugin())
