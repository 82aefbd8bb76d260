"""How the sides of one particular domain push a path back."""

from __future__ import annotations

from collections.abc import Sequence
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
        Whether each side reflects. Those that do not reflect absorb.
    directions : ndarray
        Column i is the push on side i, and zero if that side absorbs.
    """

    reflects: Array
    directions: Array

    def is_conormal(self, domain: Domain, diffusion: Array) -> bool:
        """Whether each push is along Σn, which is to say normal after whitening."""
        if domain.dimension != 2:
            conormals = diffusion @ np.swapaxes(diffusion, -1, -2) @ domain.normals.T
            gains = (domain.normals.T * self.directions).sum(axis=0)
            along = conormals * (gains / (domain.normals.T * conormals).sum(axis=-2))[..., None, :]
            error = np.linalg.norm(along - self.directions, axis=-2)
            return bool(np.all(error <= PARALLEL * np.linalg.norm(self.directions, axis=0)))
        transposed = np.swapaxes(diffusion, -1, -2)
        for normal, push in zip(domain.normals, self.directions.T, strict=True):
            x, y = transform(diffusion, *transform(transposed, *normal))
            if (abs(x * push[1] - y * push[0]) > PARALLEL * norm(x, y) * norm(*push)).any():
                return False
        return True

    def _among(self, sides: Sequence[int]) -> Reflection:
        """The reflection at only these sides, which are numbered again from 0."""
        return Reflection(self.reflects[list(sides)], self.directions[:, list(sides)])

    def _walls(self, domain: Domain) -> Array:
        """The numbers of the reflecting sides that can be met."""
        return np.array(
            [wall for wall in domain._finite_sides if self.reflects[wall]], dtype=np.intp
        )
