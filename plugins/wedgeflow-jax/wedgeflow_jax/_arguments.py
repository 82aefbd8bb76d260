"""Reading the arguments' shapes, which JAX knows even while it traces."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from wedgeflow_jax._trials import AXES, Trials

_FEW = 10  # above this, as many coordinates as trials is taken to be a mistake


def aligned(*arguments: Any) -> Trials:
    """The fields of `Trials`, in one type of float and with one number of leading axes."""
    given = {
        name: _array(name, value)
        for name, value in zip(Trials._fields, arguments, strict=True)
        if value is not None or name not in ("low", "start", "covariance")
    }
    floats = [each for name, each in given.items() if name != "side"]
    kind = jnp.promote_types(jnp.result_type(float, *floats), jnp.float32)
    shapes = ", ".join(f"{name} {each.shape}" for name, each in given.items() if each.ndim)
    arrays = {"start": jnp.zeros(()), "covariance": jnp.ones(())} | _with_columns(given)
    size = _dimension(arrays, shapes)
    for name, each in arrays.items():
        if AXES[name] == 1:
            arrays[name] = jnp.broadcast_to(each, (*each.shape[:-1], size))
    if not arrays["covariance"].ndim:
        arrays["covariance"] = jnp.diag(jnp.full(size, arrays["covariance"]))
    leading = [each.shape[: each.ndim - AXES[name]] for name, each in arrays.items()]
    try:
        rank = len(np.broadcast_shapes(*leading))
    except ValueError:
        raise ValueError(
            f"The arguments disagree on the number of trials; their shapes are {shapes}, and the "
            f"dimension was read as {size}. Give each one value for all n trials, or n rows."
        ) from None
    # `vmap` puts its axes in front, where they line up only if the ranks agree.
    padded = {
        name: each.astype(kind).reshape((1,) * (rank + AXES[name] - each.ndim) + each.shape)
        for name, each in arrays.items()
    }
    return Trials(*map(padded.get, Trials._fields))


def _array(name: str, value: Any) -> jax.Array:
    try:
        with np.errstate(over="ignore"):  # what is too large for 32 bits is just invalid
            array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers. {error}") from None
    if jnp.iscomplexobj(array):
        raise TypeError(f"{name} must be an array of real numbers; got {array.dtype}.")
    return array


def _with_columns(arrays: dict[str, jax.Array]) -> dict[str, jax.Array]:
    """Between two numbers the box is an interval, so a list of numbers is a list of points."""
    if "low" not in arrays or arrays["low"].ndim or arrays["high"].ndim or _shown(arrays) - {1}:
        return arrays
    return {
        name: each.reshape(each.shape + (1,) * AXES[name]) if each.ndim == 1 else each
        for name, each in arrays.items()
    }


def _shown(arrays: dict[str, jax.Array]) -> set[int]:
    """The lengths of the last axes that must hold coordinates, since they follow other axes."""
    return {each.shape[-1] for name, each in arrays.items() if AXES[name] and each.ndim > 1}


def _dimension(arrays: dict[str, jax.Array], shapes: str) -> int:
    matrix = arrays["covariance"].shape
    if matrix and (len(matrix) < 2 or matrix[-1] != matrix[-2]):
        raise ValueError(
            "covariance must be a d×d matrix, one variance, or rows of shape (n, d, d); got shape "
            f"{matrix}. For independent variances, pass jnp.diag(variances)."
        )
    points = [each.shape[-1] for name, each in arrays.items() if AXES[name] == 1 and each.ndim]
    sizes = set(points) - {1} | set(matrix[-1:])
    advice = "To give each trial a number of its own, pass a column, as in x[:, None]"
    if len(sizes) > 1 or 0 in sizes:
        raise ValueError(
            f"The arguments disagree on the dimension; their shapes are {shapes}. The last axis of "
            f"a point holds its coordinates. {advice}."
        )
    size = max(sizes, default=1)
    trials = {each.shape[-1] for each in (arrays["time"], arrays["side"]) if each.ndim}
    in_walls = any(arrays[name].shape[-1:] == (size,) for name in {"low", "high"} & set(arrays))
    if size in trials - _shown(arrays) - {1} and (size > _FEW or not in_walls):
        raise ValueError(
            f"An axis of length {size} could hold the trials or the coordinates; the shapes are "
            f"{shapes}. {advice}; for {size} coordinates, pass a row, as in x[None]."
        )
    return size
