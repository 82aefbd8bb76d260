"""Calling NumPy from JAX, and telling JAX the derivative."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.experimental.buffer_callback import buffer_callback

from wedgeflow_jax._likelihood import evaluate
from wedgeflow_jax._trials import Array, Trials


@jax.custom_jvp
def likelihood(trials: Trials) -> jax.Array:
    """The log-likelihood alone. The score is computed only if a derivative is taken."""
    return _evaluated((), trials)[0]


@partial(likelihood.defjvp, symbolic_zeros=True)
def _derivative(primals: tuple[Trials], tangents: tuple[Trials]) -> tuple[jax.Array, jax.Array]:
    """This is linear in the tangents, so JAX can transpose it for reverse mode."""
    moved = {
        name: tangent
        for name, tangent in tangents[0]._asdict().items()
        if name != "side" and not isinstance(tangent, SymbolicZero | None)
    }
    value, *slopes = _evaluated(tuple(moved), *primals)
    total = jnp.zeros_like(value)
    for tangent, slope in zip(moved.values(), slopes, strict=True):
        # The tangent of an invalid parameter, or of an infinite wall, may be NaN.
        change = slope * jnp.where(slope == 0, 0, tangent)
        total += change.sum(axis=tuple(range(value.ndim, change.ndim)))
    return value, total


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _evaluated(names: tuple[str, ...], trials: Trials) -> list[jax.Array]:
    """`evaluate`, for JAX's arrays."""
    if not any(isinstance(each, jax.core.Tracer) for each in trials):
        # There is nothing to compile, and an error keeps its type.
        return [jnp.asarray(each) for each in _returned(names, trials)]
    like = partial(jax.ShapeDtypeStruct, dtype=trials.time.dtype)
    results = [like(shape) for shape in trials.result_shapes(names)]
    call: Callable[[Trials], list[jax.Array]]
    if jax.default_backend() == "cpu":
        # pure_callback costs three times as much. It also has XLA's threads copy any large
        # argument, and so waits for ever when parallel chains hold all of those threads.
        call = buffer_callback(partial(_write, names), results, vmap_method="expand_dims")
    else:
        returned = partial(_returned, names)
        call = partial(jax.pure_callback, returned, results, vmap_method="expand_dims")
    return call(trials)


@_evaluated.defjvp
def _second_derivative(*_: Any) -> NoReturn:
    raise NotImplementedError(
        "wedgeflow_jax.log_likelihood has no second derivatives. For a Hessian, take finite "
        "differences of the gradient. For standard errors, use the outer product of the trials' "
        "gradients, which jax.jacfwd gives."
    )


def _write(names: tuple[str, ...], _context: object, buffers: list[Any], trials: Trials) -> None:
    arrays = Trials(*(None if each is None else np.asarray(each) for each in trials))
    evaluate(arrays, names, [np.asarray(each) for each in buffers])


def _returned(names: tuple[str, ...], trials: Trials) -> list[Array]:
    results = [np.empty(shape, trials.time.dtype) for shape in trials.result_shapes(names)]
    _write(names, None, results, trials)
    return results
