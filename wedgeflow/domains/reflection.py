"""How the sides of one particular domain push a path back."""

from __future__ import annotations

from typing import final

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, norm, transform
from wedgeflow.domains.base import Domain

PARALLEL = 1e-12
"""Sine of the angle below which two directions count as one."""


@final
@attrs.frozen(eq=False)
class Reflection:
    """The reflecting sides of a domain and their pushes.

    Attributes
    ----------
    reflects : ndarray of bool
        One entry a side; the others absorb.
    directions : ndarray
        Column i is the push on side i, and zero if that side absorbs.
    """

    reflects: Array
    directions: Array

    def is_conormal(self, domain: Domain, diffusion: Array) -> bool:
        """Whether each push is along Σn, which is to say normal after whitening."""
        transposed = np.swapaxes(diffusion, -1, -2)
        for normal, push in zip(domain.normals, self.directions.T, strict=True):
            x, y = transform(diffusion, *transform(transposed, *normal))
            if (abs(x * push[1] - y * push[0]) > PARALLEL * norm(x, y) * norm(*push)).any():
                return False
        return True
