"""How a check fails, and how much evidence that takes."""

from __future__ import annotations

import itertools
import pickle
from collections.abc import Iterator

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.processes.base import Process
from wedgeflow.simulation import Simulation

P_VALUE = 1e-7
STANDARD_ERRORS = 5.5


def require(condition: object, complaint: str) -> None:
    """An ``assert`` that ``python -O`` cannot remove."""
    if not condition:
        raise AssertionError(complaint)


def require_centred(values: Array, name: str, bias: float = 0.0) -> None:
    """Require a mean of 0, to within noise and a ``bias`` in standard deviations."""
    mean, spread = values.mean(), values.std()
    require(
        abs(mean) <= spread * (STANDARD_ERRORS / np.sqrt(len(values)) + bias),
        f"{name} has mean {mean:.3g} ± {spread / np.sqrt(len(values)):.1g}, not 0",
    )


def moments_of_noise(noise: Array, time: Array | float) -> Iterator[tuple[str, Array]]:
    """Names and values whose means are 0, if the rows are independent Brownian motions."""
    yield from ((f"W[{i}]", each) for i, each in enumerate(noise))
    for i, j in itertools.combinations_with_replacement(range(len(noise)), 2):
        yield f"W[{i}]·W[{j}]" + " − t" * (i == j), noise[i] * noise[j] - time * (i == j)


def sized(simulation: Simulation) -> Process:
    """A simulation's process, in the dimension of its domain."""
    return simulation.process.in_dimension(simulation.domain.dimension)


def coefficients(simulation: Simulation) -> tuple[Array, Array]:
    """The constant drift and diffusion of a simulation's process."""
    process = sized(simulation)
    return np.asarray(process.constant_drift), np.asarray(process.constant_diffusion)


def check_value(part: object, base: type) -> None:
    """Require that a part is an instance of its base class, and that it can be pickled."""
    require(isinstance(part, base), f"{part!r} is not an instance of wf.{base.__name__}")
    kind = type(part)
    if attrs.has(kind) and any(callable(getattr(part, f.name)) for f in attrs.fields(kind)):
        return  # whether its callbacks can be pickled is up to whoever supplies them
    try:
        pickle.loads(pickle.dumps(part))
    except Exception as error:
        raise AssertionError(f"{part!r} cannot be pickled for other processes: {error}") from error
