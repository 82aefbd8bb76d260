"""A weighted sum of rows of lanes, which is one row of a matrix product.

Written as loops, the running total would go to memory and back for every term. Here it is written
in LLVM's own vectors, so that it stays in the processor's registers.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils

from wedgeflow_numba._kernels.jit import WIDTH, Array, formula

_PART = 32  # the lanes that are summed at once; they fill half of the registers of AVX2


def _emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
    vector, double, index = ir.VectorType(ir.DoubleType(), _PART), ir.DoubleType(), ir.IntType(64)
    target, rows = (builder.inttoptr(each, vector.as_pointer()) for each in values[:2])
    weights, count, parts = (
        builder.inttoptr(values[2], double.as_pointer()),
        values[3],
        WIDTH // _PART,
    )
    total = cgutils.alloca_once(builder, vector)
    for part in range(parts):
        builder.store(vector(None), total)
        with cgutils.for_range(builder, count) as loop:
            weight = builder.load(builder.gep(weights, [loop.index]))
            with builder.if_then(builder.fcmp_unordered("!=", weight, double(0))):
                alone = builder.insert_element(vector(None), weight, index(0))
                each = builder.shuffle_vector(
                    alone, alone, ir.VectorType(ir.IntType(32), _PART)(None)
                )
                place = builder.add(builder.mul(loop.index, index(parts)), index(part))
                row = builder.load(builder.gep(rows, [place]), align=8)
                term = builder.fmul(each, row, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), builder.gep(target, [index(part)]), align=8)


def _typer(typing: Any, target: Any, rows: Any, weights: Any, count: Any) -> Any:
    return types.void(types.uint64, types.uint64, types.uint64, types.int64), _emit


_at_addresses: Callable[..., None] = cast(Any, extending.intrinsic(_typer))


@formula
def weighted_sum(target: Array, weights: Array, rows: Array) -> None:
    """Set ``target`` to ``weights @ rows[: len(weights)]``. A weight of 0 costs almost nothing.

    All three arrays are contiguous, and each row has `WIDTH` lanes.
    """
    _at_addresses(target.ctypes.data, rows.ctypes.data, weights.ctypes.data, len(weights))
