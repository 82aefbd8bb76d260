"""Polygons and strips as wedgeflow domains: double barriers, finite buffers and windows."""

from __future__ import annotations

import wedgeflow as wf
from wedgeflow_polygon._polygon import Polygon
from wedgeflow_polygon._sampler import PolygonSampler
from wedgeflow_polygon._strip import Strip

__all__ = ["Polygon", "PolygonSampler", "Strip"]


@wf.hookimpl
def wedgeflow_domains() -> dict[str, type[wf.Domain]]:
    return {"polygon": Polygon, "strip": Strip}


@wf.hookimpl
def wedgeflow_samplers() -> dict[str, type[wf.Sampler]]:
    return {"polygon": PolygonSampler}
