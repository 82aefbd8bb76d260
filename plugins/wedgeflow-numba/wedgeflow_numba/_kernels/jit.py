"""How the kernels are compiled, cached and run.

A kernel moves `WIDTH` paths at a time, one in each lane of some scratch records. It is a sequence
of stages, each a loop over the lanes without branches or calls, which LLVM turns into vector
instructions. Nothing compiled allocates, counts references or holds the GIL.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numpy.typing import NDArray

import wedgeflow as wf

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""A NumPy record with a field for each quantity, and in each field a value for each lane."""

WIDTH = 64
"""The number of lanes. With 64, a set of lanes fits in one integer and the records in L1 cache."""

FEW = 16
"""The number of lanes into which rare work is gathered."""

_TICKS = 32_768  # a tick is one pass over the lanes, so this many take some hundredths of a second
_CACHE_LINE = 64
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_Function = TypeVar("_Function", bound=Callable[..., Any])


if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise RuntimeError(
        "The compiled kernels cannot run with NUMBA_DISABLE_JIT set. Unset it, or leave out "
        "sampler= and solver= to use the NumPy versions, which give the same law."
    )


def _fingerprint() -> str:
    files = sorted(resources.files(__package__).iterdir(), key=lambda file: file.name)
    sources = [file.read_bytes() for file in files if file.name.endswith(".py")]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:16]


_FINGERPRINT = _fingerprint()


def kernel(function: _Function) -> _Function:
    """Compile what Python calls, and keep it on disk if there is anywhere to write.

    Numba watches only a function's own file, though code from the others is compiled into it.
    It names the cache after the function, so that name is given a digest of every file.
    """
    function.__qualname__ += f"_{_FINGERPRINT}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher.enable_caching()
    return cast(_Function, dispatcher)


def stage(function: _Function) -> _Function:
    """Compile a part of a kernel. Its records and arrays must not overlap."""
    return extending.register_jitable(**_OPTIONS)(function)


def formula(function: _Function) -> _Function:
    """Compile what is done for one lane, to be inlined in a stage's loop."""
    return extending.register_jitable(forceinline=True, **_OPTIONS)(function)


def run(
    function: Callable[..., int], ticks: int, *arguments: Any, ticks_at_once: int = _TICKS
) -> None:
    """Call ``function(tick, stop, *arguments)``, which returns the next tick, up to ``ticks``."""
    tick = 0
    while tick < ticks:
        wf.checkpoint()
        tick = function(tick, min(tick + ticks_at_once, ticks), *arguments)


def layout(floats: str = "", **others: Any) -> np.dtype[Any]:
    """The type of a record, from the names of its fields of doubles and the types of the rest."""
    kinds = dict.fromkeys(floats.split(), float) | others
    return np.dtype([(name, kind, WIDTH) for name, kind in kinds.items()], align=True)


def group(**records: Any) -> np.dtype[Any]:
    """The type of a record of records, such as a kernel's whole workspace."""
    return np.dtype(list(records.items()), align=True)


def scratch(dtype: np.dtype[Any], count: int = 1) -> Array:
    """Zeroed records that begin on a cache line, so that no vector straddles two."""
    memory = np.zeros(count * dtype.itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(count, dtype, memory.data, -memory.ctypes.data % _CACHE_LINE)


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """Make a function of one number from the LLVM code that ``emit(builder, number)`` writes."""

    def typer(typing: Any, value: Any) -> Any:
        return signature, lambda context, builder, _, values: emit(builder, *values)

    return extending.intrinsic(typer)


def _rint(builder: Any, value: Any) -> Any:
    return builder.call(builder.module.declare_intrinsic("llvm.rint", [value.type]), [value])


def _copy_lanes(typing: Any, target: Any, source: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, addresses: Any) -> None:
        vector = ir.VectorType(ir.IntType(64), WIDTH).as_pointer()
        target, source = (builder.inttoptr(address, vector) for address in addresses)
        builder.store(builder.load(source, align=8), target, align=8)

    return types.void(types.uint64, types.uint64), emit


def _prefetch(builder: Any, address: Any) -> Any:
    pointer, word = builder.inttoptr(address, ir.IntType(8).as_pointer()), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
    builder.call(function, [pointer, word(0), word(3), word(1)])  # to read, into every cache, data
    return address


def lanes(count: int) -> Any:
    """A function that gives ``range(count)``, as `every_lane` describes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # llvmlite's own `add` knows only attributes without a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        bounds = [context.get_constant(types.int64, bound) for bound in (0, count, 1)]
        return ir.Constant.literal_struct(bounds)

    def typer(typing: Any) -> Any:
        return types.range_state64_type(), emit

    return extending.intrinsic(typer)


every_lane: Callable[[], range] = lanes(WIDTH)
"""``range(WIDTH)``. It also tells LLVM that the stage's arguments do not overlap, and to use the
widest vectors, where it would otherwise use half of AVX-512's."""

few_lanes: Callable[[], range] = lanes(FEW)

copy_lanes: Callable[[Any, Any], None] = cast(Any, extending.intrinsic(_copy_lanes))
"""Copy `WIDTH` words between two addresses. LLVM would unroll such a loop into single words."""

rint: Callable[[float], float] = _instruction(types.float64(types.float64), _rint)
lowest_bit: Callable[[int], Any] = _instruction(
    types.uint64(types.int64), lambda builder, value: builder.cttz(value, ir.IntType(1)(1))
)
prefetch: Callable[[Any], Any] = _instruction(types.uint64(types.uint64), _prefetch)
bit_count: Callable[[int], int] = _instruction(
    types.int64(types.int64), lambda builder, value: builder.ctpop(value)
)
bits_of: Callable[[float], Any] = _instruction(
    types.uint64(types.float64), lambda builder, value: builder.bitcast(value, ir.IntType(64))
)
from_bits: Callable[[Any], float] = _instruction(
    types.float64(types.uint64), lambda builder, value: builder.bitcast(value, ir.DoubleType())
)
