"""The likelihood of Brownian motion leaving a box, as a JAX function with an exact gradient."""

from __future__ import annotations

from typing import Any

import jax

from wedgeflow_jax._arguments import aligned
from wedgeflow_jax._callback import likelihood

__all__ = ["log_likelihood"]


def log_likelihood(
    time: Any,
    side: Any,
    *,
    drift: Any,
    high: Any,
    low: Any = None,
    start: Any = None,
    covariance: Any = None,
) -> jax.Array:
    """Each trial's log-likelihood, for Brownian motion in ``wf.Box(low, high)``.

    It works under `jax.jit` and `jax.vmap`, and has first derivatives in forward and reverse
    mode.

    The last axis of a point holds its d coordinates, and any earlier axes broadcast against the
    trials. A single number is used for every coordinate, and a column of shape ``(n, 1)`` gives
    each trial its own such number. If ``low`` and ``high`` are both numbers, then d is 1, unless
    rows or a covariance matrix show otherwise. Only in that case can an array of shape ``(n,)``
    also give a number for each trial.

    Parameters
    ----------
    time : array_like
        When each trial ended.
    side : array_like
        The side through which the trial exited, or −1 if it had not exited by ``time``. The d low
        walls are numbered first, if they are given, and then the d high ones.
    drift, high : array_like, shape (..., d)
    low : array_like, shape (..., d), optional
        Any wall may be infinite.
    start : array_like, shape (..., d), optional
        The origin by default.
    covariance : array_like, shape (..., d, d), optional
        A matrix, or one variance for every coordinate. The default is the identity.

    Returns
    -------
    jax.Array
        The same values as `wedgeflow.Law.log_likelihood`. A trial whose parameters are invalid has
        the value ``-inf`` and a gradient of 0, so that an MCMC chain rejects the step.

    Raises
    ------
    ValueError
        If the shapes disagree, if the box has no such side, or if the model has no closed form.
        Compiled code finds the last two only when it runs, and JAX then wraps the message in an
        error of its own.

    Examples
    --------
    >>> def total(drift):
    ...     return log_likelihood([0.4, 0.7, 2.0], [0, 1, -1], drift=drift, high=(1, 1)).sum()
    >>> [round(each, 3) for each in jax.grad(total)(jax.numpy.array([2.0, 1.0])).tolist()]
    [-4.711, -2.159]
    """
    return likelihood(aligned(time, side, drift, high, low, start, covariance))
