"""A record reads its step's coefficients, and draws random numbers."""

import numpy as np
import pytest
from scipy import stats
from support.guides import GUIDE, V2
from support.oracle import passage_cdf
from support.problems import PLAIN, assert_law, assert_mean

import wedgeflow as wf
from wedgeflow_jumps import Jumps

FAR = wf.Quadrant((-50, -50))


def peaks(process, record=None, n=20_000, **options):
    record = {"peak": record or GUIDE.Maximum()}
    return wf.Simulation(FAR, process, (0, 0), 1.0, record=record, **options).sample(n, rng=0)


def drifting_peak(level):
    return 1 - passage_cdf(1, level / 2, -0.6 / 2)


DRIFTING = wf.BrownianMotion((0.6, 0), [[4, 1], [1, 1]])


@pytest.mark.parametrize(
    "options", [{}, {"scheme": wf.Euler(3)}, {"scheme": wf.Euler(3), "sampler": "numba"}], ids=str
)
def test_the_bridges_maximum_is_exact(options):
    assert_law(peaks(DRIFTING, **options).recorded["peak"], drifting_peak)


def test_the_highest_point_on_a_fine_grid_is_not():
    class OnTheGrid(GUIDE.Maximum):
        def update(self, kept, paths, span, before, moved):
            kept[paths] = np.maximum(kept[paths], moved.x)

    found = peaks(DRIFTING, OnTheGrid(order=0.5), scheme=wf.Euler(100)).recorded["peak"]
    with pytest.raises(AssertionError):
        assert_law(found + 1e-12, drifting_peak)


def test_each_path_is_shown_its_own_row_and_piece_after_others_have_ended():
    rows = wf.BrownianMotion(covariance=[np.diag([v, 1]) for v in (1, 9)])
    process = wf.Piecewise([0.5], [PLAIN, rows])
    record = {"peak": GUIDE.Maximum()}
    simulation = wf.Simulation(
        wf.Quadrant((-50, -1)), process, (0, 0), 1.0, scheme=wf.Euler(4), record=record
    )
    ends = simulation.sample(40_000, rng=0)
    scaled = ends.recorded["peak"] / np.sqrt(0.5 + 0.5 * np.array([1, 9])[ends.row])
    assert_law(scaled[~ends.exited], stats.halfnorm.cdf)


def test_the_coefficients_are_those_at_the_beginning_of_the_span():
    class Compensator(wf.Record):
        def begin(self, start):
            return np.zeros_like(start)

        def update(self, kept, paths, span, before, moved):
            assert np.array_equal(span.step.position, before)
            assert span == (span.time, span.time + span.duration)
            assert span.step.duration == span.duration
            kept[paths] += span.step.drift * moved.time[:, None]

    process = wf.ItoProcess(lambda t, x: t + 1 - 2 * x, 1e-9)
    ends = peaks(process, Compensator(), n=3, scheme=wf.TwoStep(4))
    np.testing.assert_allclose(ends.recorded["peak"], ends.position, atol=1e-7)


def test_a_records_draws_do_not_depend_on_workers():
    simulation = wf.Simulation(FAR, PLAIN, (0, 0), 1.0, record={"peak": GUIDE.Maximum()})
    one, two = (simulation.sample(7e4, rng=0, workers=w).recorded["peak"] for w in (1, 2))
    assert np.array_equal(one, two)


def test_only_a_record_that_needs_continuity_refuses_jumps():
    process = Jumps(PLAIN, 2, lambda n, rng: rng.normal(size=(n, 2)))
    with pytest.raises(ValueError, match="record 'peak' needs continuous"):
        peaks(process)
    released = V2.TimeAbove(0.0)  # which counts half of the first step as not above
    assert_mean(peaks(process, released, scheme=wf.Euler(50)).recorded["peak"], 0.5 - 1 / 200)
