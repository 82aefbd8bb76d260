"""The types of arrays, and the one sparse factorisation."""

from __future__ import annotations

from typing import Any, TypeAlias

from numpy.typing import NDArray

import wedgeflow as wf

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any
Factors: TypeAlias = Any


def factorised(matrix: Sparse) -> Factors:
    """LU factors of a matrix whose pattern is symmetric, as that of every form here is."""
    from scipy.sparse.linalg import splu

    wf.checkpoint()
    return splu(
        matrix.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.01,
        options={"SymmetricMode": True},
    )
