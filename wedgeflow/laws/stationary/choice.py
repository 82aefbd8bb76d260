"""Which formula gives the stationary law of a reflected Brownian motion."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import corner_within
from wedgeflow.domains.frame import Frame
from wedgeflow.domains.reflection import Reflection
from wedgeflow.laws.group import NoFormula
from wedgeflow.laws.split import Heights
from wedgeflow.laws.stationary.product import ProductForm, check_skew_symmetry
from wedgeflow.laws.stationary.standard import THINNEST
from wedgeflow.laws.stationary.tables import Tables
from wedgeflow.laws.stationary.wedge import StationaryWedge


def stationary_formula(
    domain: Domain, drift: Array, diffusion: Array, reflection: Reflection | None
) -> Callable[[float], StationaryWedge | ProductForm]:
    """A function from ``rtol`` to the law, which raises if it is unstable. All sides reflect."""
    corner, sides = corner_within(domain)
    if corner is None or sides[0] == sides[1]:  # a box's one line has a free coordinate
        heights = Heights.of(domain, (np.zeros(domain.dimension), drift, diffusion), reflection)
        check_skew_symmetry(heights)
        return partial(ProductForm.of, heights)
    frame = Frame.of(corner, diffusion)
    if not corner.convex:
        raise NoFormula("in a reflex wedge. The wedge must be convex, with an angle of at most π")
    if frame.angle < THINNEST * (1 - 1e-9):
        raise NoFormula(
            f"in so thin a wedge: it needs an angle of at least {THINNEST:g} once the noise is "
            f"made standard, and this domain and covariance give {frame.angle:.3g}"
        )
    assert reflection is not None
    pushes = reflection._among(sides).directions
    return lambda rtol: StationaryWedge(
        Tables.of(frame, drift, pushes), sides, len(domain.sides), rtol
    )
