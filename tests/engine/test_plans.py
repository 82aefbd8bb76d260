"""A plan is made once, its grid is spaced alike for any scheme, and it assumes no dimension."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats
from support.guides import GUIDE, V1, V2
from support.problems import PLAIN, assert_law, assert_near, setting_a, square

import wedgeflow as wf
from wedgeflow._engine.estimation.driver import Estimation
from wedgeflow._engine.planning.plan import Plan
from wedgeflow.schemes.stepper import SchemeStepper

FAR, DECAY = wf.Quadrant((-50, -50)), wf.ItoProcess(lambda t, x: -x)
SCHEMES = [wf.Euler(), wf.TwoStep(), wf.Girsanov(), GUIDE.Midpoint(), V1.Midpoint(), V2.Heun()]


def test_running_a_simulation_plans_nothing_again():
    asked = []

    class Counting(wf.Euler):
        def objection(self, problem):
            asked.append(problem)

    simulation = setting_a(until=wf.Killed(1), scheme=Counting(2))
    simulation.sample(10), simulation.paths([1], 10), simulation.estimate(square, 10)
    assert len(asked) == 1
    simulation.estimate(square, 16, qmc=True), wf.contrast([simulation], [1], square, 10)
    assert len(asked) == 2  # once more, for the conditional sampler


@pytest.mark.slow_except("Euler", "Heun")
@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda each: type(each).__name__)
def test_any_scheme_chooses_its_steps(scheme):
    simulation = wf.Simulation(FAR, DECAY, (1, 0), 1.0, scheme=scheme.with_steps("auto"))
    estimate = simulation.estimate(lambda s: s.x, 1e7, rng=0, tolerance=0.01)
    assert abs(estimate.value - 1 / math.e) < 0.02
    assert 1.96 * estimate.standard_error + abs(estimate.residual_bias) <= 0.01


@pytest.mark.slow_except("Heun")
@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda each: type(each).__name__)
def test_any_scheme_takes_a_step_length(scheme):
    """Without a horizon, and with a bias that is measured on other lengths."""
    falling = wf.ItoProcess(lambda t, x: 0 * x - (0, 0.3 + t))
    simulation = wf.Simulation(
        wf.Wedge(0.4), falling, (3, 1), wf.FirstExit(), scheme=scheme.with_dt(0.05)
    )

    def martingale(s):
        return s.y + 0.3 * s.time + s.time**2 / 2

    estimate = simulation.estimate(martingale, 20_000, rng=0, extrapolate=True)
    assert_near(estimate, 1, abs(estimate.residual_bias))
    with pytest.raises(ValueError, match="or else a step length"):
        attrs.evolve(simulation, scheme=scheme.with_dt(0.05).with_steps(10))


def test_the_spacing_can_be_given_to_the_constructor():
    @attrs.frozen
    class Own(GUIDE.Midpoint):
        dt: float = 0.25

    def times(scheme):
        seen = []
        rule = 1 | wf.When(lambda t, x: seen.append(t) or np.zeros(len(x), bool))
        simulation = wf.Simulation(FAR, PLAIN, (0, 0), rule, scheme=scheme)
        seen.clear()
        simulation.sample(1)
        return seen

    assert times(wf.Girsanov(dt=0.4)) == [0, 0.4, 0.8, 1]
    assert times(Own(steps=None)) == [0, 0.25, 0.5, 0.75, 1]
    assert times(Own(steps=2)) == [0, 0.5, 1]  # beside a count, dt is the scheme's own affair
    with pytest.raises(ValueError, match="steps attribute of Midpoint"):
        times(GUIDE.Midpoint("many"))


@attrs.frozen
class FreeMotion(SchemeStepper):
    """Stands in for a scheme and a sampler, in as many dimensions as its positions have."""

    def advance(self, span, rng):
        normals = span._take_noise()
        normals = rng.standard_normal(span.position.shape) if normals is None else normals
        end = span.position + normals * np.sqrt(span.duration)[..., None]
        return wf.Samples(span.domain, end, span.duration)

    def _begin(self, span, rng):
        return wf.Samples(span.domain, span.position, 0.0)


@attrs.frozen
class InLegs(FreeMotion):
    def advance(self, span, rng):
        legs = wf.Legs(FreeMotion(self.problem, self.scheme, self.sampler), span, rng)
        while legs.advance(rng.exponential(0.3, len(legs))):
            pass
        return legs.result()


@pytest.mark.slow_except("1-False", "3-False", "5-False", "3-True")
@pytest.mark.parametrize("qmc", [False, True])
@pytest.mark.parametrize("d", [1, 3, 5])
def test_the_engine_assumes_no_dimension(d, qmc):
    planar = setting_a(until=1 | wf.When(lambda t, x: x[:, 0] > 1), scheme=wf.Euler(4))._plan

    class Spatial(Plan):
        dimension = d
        stepper = InLegs(planar.problem, planar.scheme, None)

        def order(self):
            return 0.5

    plan, seen = Spatial(**attrs.asdict(planar, recurse=False) | {"start": (0.0,) * d}), []

    def martingales(s):
        seen.append(s)
        return s.position**2 - s.time[:, None]

    estimate, _ = Estimation(
        [plan], None, [martingales], 2**13, 0, 1, False, None, False, qmc
    ).run()
    assert estimate.value.shape == (d,)
    assert_near(estimate, 0)
    last = np.concatenate([s.position[:, -1] / np.sqrt(s.time) for s in seen[::3]])
    if d > 1:  # the rule reads only the first coordinate
        assert_law(last, stats.norm.cdf)
