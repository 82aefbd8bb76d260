import numpy as np
import pytest

import wedgeflow as wf
from wedgeflow_ou import OrnsteinUhlenbeck


def test_is_registered():
    assert wf.registry.processes["ou"] is OrnsteinUhlenbeck


def test_has_the_gaussian_law():
    rate, mean, noise = np.array([1.0, 2.0]), np.array([3, -1]), np.array([[1, 0.4], [0.4, 0.5]])
    rates = np.add.outer(rate, rate)
    wf.testing.check_process(
        OrnsteinUhlenbeck(rate, mean, noise),
        start=(1, 1),
        mean=mean + (1 - mean) * np.exp(-rate),
        covariance=noise * -np.expm1(-rates) / rates,
        n=10_000,
    )


@pytest.mark.slow
def test_stopped_in_a_wedge():
    """Table 3 of Bras and Kohatsu-Higa, arXiv:2107.02171, whose PDE solution is 2.85905."""
    process = OrnsteinUhlenbeck(rate=(0.1, 0.2), mean=(0.7, 0.5))
    simulation = wf.Simulation(wf.Wedge(0.9), process, wf.polar(1.5, 0.3), 1.0, scheme="euler")
    estimate = simulation.estimate(lambda s: s.radius**2, 200_000, rng=0)
    assert abs(estimate.value - 2.85905) < 4.5 * estimate.standard_error


@pytest.mark.parametrize("arguments", [{"rate": np.nan}, {"mean": [[1, 2]]}, {"covariance": -1}])
def test_bad_parameters(arguments):
    with pytest.raises(ValueError, match="got"):
        OrnsteinUhlenbeck(**arguments)


@pytest.mark.slow_except("1")
@pytest.mark.parametrize("d", [1, 3])
def test_numbers_stand_for_every_coordinate_of_the_domain(d):
    process, start = OrnsteinUhlenbeck(rate=2, mean=3, covariance=0.5), np.ones(d)
    mean, variance = np.full(d, 3 - 2 * np.exp(-2)), -np.expm1(-4) / 8
    wf.testing.check_process(
        process, start=start, mean=mean, covariance=variance * np.eye(d), n=5000
    )


def test_another_dimension_than_the_domains_is_refused():
    with pytest.raises(ValueError, match=r"mean has shape \(3,\).*dimension 2"):
        wf.Simulation(wf.Quadrant(), OrnsteinUhlenbeck(mean=(1, 2, 3)), (1, 1), 1, scheme="euler")
