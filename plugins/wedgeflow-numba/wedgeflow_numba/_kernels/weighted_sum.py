"""A weighted sum of rows of lanes, which is one row of a matrix product.

Written as loops, the running total would go to memory and back for every term. Here it is written
in LLVM's own vectors, so that it stays in the processor's registers.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils

from wedgeflow_numba._kernels.jit import WIDTH, Array, formula

_PART = 32  # the lanes that are summed at once; they fill half of the registers of AVX2
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), _PART), ir.IntType(64)


def _summing(projected: bool) -> Any:
    """A function of the addresses of a target, a first term, rows and weights, and of a count."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, first, rows = (builder.inttoptr(each, _VECTOR.as_pointer()) for each in values[:3])
        weights = builder.inttoptr(values[3], ir.DoubleType().as_pointer())
        total = cgutils.alloca_once(builder, _VECTOR)  # type: ignore[no-untyped-call]
        zero, parts = _VECTOR(None), WIDTH // _PART

        def load(vectors: Any, index: Any) -> Any:
            return builder.load(builder.gep(vectors, [index]), align=8)

        for part in map(_INDEX, range(parts)):
            builder.store(load(first, part) if projected else zero, total)
            with cgutils.for_range(builder, values[4]) as loop:
                weight = load(weights, loop.index)
                with builder.if_then(builder.fcmp_unordered("!=", weight, weight.type(0))):
                    row = load(rows, builder.add(builder.mul(loop.index, _INDEX(parts)), part))
                    term = builder.fmul(_repeated(builder, weight), row, flags=["contract"])
                    builder.store(
                        builder.fadd(builder.load(total), term, flags=["contract"]), total
                    )
            result = builder.load(total)
            if projected:
                result = builder.select(builder.fcmp_ordered(">", result, zero), result, zero)
            builder.store(result, builder.gep(target, [part]), align=8)

    def typer(typing: Any, target: Any, first: Any, rows: Any, weights: Any, count: Any) -> Any:
        return types.void(*[types.uint64] * 4, types.int64), emit

    return extending.intrinsic(typer)


def _repeated(builder: Any, number: Any) -> Any:
    alone = builder.insert_element(_VECTOR(None), number, _INDEX(0))
    return builder.shuffle_vector(alone, alone, ir.VectorType(ir.IntType(32), _PART)(None))


_plain, _projected = _summing(projected=False), _summing(projected=True)


@formula
def weighted_sum(target: Array, weights: Array, rows: Array) -> None:
    """Set ``target`` to ``weights @ rows[: len(weights)]``. A weight of 0 costs almost nothing.

    All the arrays are contiguous, and each row has `WIDTH` lanes.
    """
    _plain(target.ctypes.data, 0, rows.ctypes.data, weights.ctypes.data, len(weights))


@formula
def projected_sum(target: Array, first: Array, weights: Array, rows: Array) -> None:
    """Set ``target``, which may be one of the rows, to ``max(first + weights @ rows, 0)``."""
    addresses = target.ctypes.data, first.ctypes.data, rows.ctypes.data, weights.ctypes.data
    _projected(*addresses, len(weights))
