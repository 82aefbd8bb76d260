"""Every test of the NumPy samplers of boxes, again, with the compiled kernels moving the paths."""

from types import SimpleNamespace

import pytest
from dimensions.test_features_in_boxes import (  # noqa: F401
    test_a_contrast_of_three_shares_with_two_shares_their_noise,
    test_a_diffusion_that_varies,
    test_a_drift_that_varies,
    test_a_sigma_that_vanishes_leaves_the_other_coordinates_alone,
    test_records_pieces_and_a_users_rule,
    test_rows_of_covariances_and_starts,
    test_two_step_slides_along_walls_and_stops_at_them,
)
from dimensions.test_reflected_in_boxes import *  # noqa: F403
from dimensions.test_stopped_in_boxes import *  # noqa: F403
from support.boxes import convertible

import wedgeflow as wf
from wedgeflow_numba import NumbaBoxSampler, NumbaConditionalSampler, NumbaHalvingSampler

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    for sampler in (NumbaHalvingSampler(), NumbaBoxSampler()):
        for method in ("move", "move_on_grids", "passing_through"):
            monkeypatch.setattr(type(sampler.twin), method, getattr(sampler, method))

    # The compiled sampler leaves a few paths to its twin, which must then be itself.
    methods = "move", "objection", "is_exact", "order"
    twin = SimpleNamespace(**{name: getattr(wf.ConditionalSampler(), name) for name in methods})
    monkeypatch.setattr(NumbaConditionalSampler, "twin", twin)
    monkeypatch.setattr(wf.ConditionalSampler, "move", NumbaConditionalSampler().move)


@pytest.mark.parametrize("name", ["halving", "conditional"])
def test_it_is_the_compiled_kernels_that_run_here(name):
    patched, named = (convertible(sampler=s).sample(99, rng=0) for s in (name, f"numba-{name}"))
    assert (patched.position == named.position).all()
    assert (patched.survival == named.survival).all()
