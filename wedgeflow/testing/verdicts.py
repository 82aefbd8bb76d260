"""How a check fails, and how much evidence that takes."""

from __future__ import annotations

import pickle

import attrs
import numpy as np

from wedgeflow._base.arrays import Array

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


def check_value(part: object, base: type) -> None:
    """Require that a part is of its kind, and can be sent to another process."""
    require(isinstance(part, base), f"{part!r} is not an instance of wf.{base.__name__}")
    kind = type(part)
    if attrs.has(kind) and any(callable(getattr(part, f.name)) for f in attrs.fields(kind)):
        return  # whether its callbacks can be pickled is up to whoever supplies them
    try:
        pickle.loads(pickle.dumps(part))
    except Exception as error:
        raise AssertionError(f"{part!r} cannot be pickled for other processes: {error}") from error
