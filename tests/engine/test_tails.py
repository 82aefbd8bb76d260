"""The fit to a payoff's tail, which a few slopes spare most estimates."""

import numpy as np
import pytest
from scipy import stats

from wedgeflow._engine.estimation import tails


@pytest.mark.parametrize("n", [60, 255])
def test_the_few_slopes_hide_no_heavy_tail(n):
    rng, verdicts = np.random.default_rng(0), []
    for shape in np.linspace(0, 1.5, 150):
        excess = np.sort(stats.genpareto.rvs(shape, size=n, random_state=rng))
        shapes, best = tails._pareto_profile(excess / np.median(excess), tails._SLOPES)
        verdicts.append(shapes[best] > 0.5 + 2 / n**0.5)
        assert tails._heavy_shape(excess) == (shapes[best] if verdicts[-1] else None)
    assert 30 < sum(verdicts) < 120


def test_the_shape_is_the_one_that_scipy_fits():
    excess = np.sort(stats.genpareto.rvs(1.2, size=255, random_state=0))
    expected = stats.genpareto.fit(excess, floc=0)[0]
    assert tails._heavy_shape(excess) == pytest.approx(expected, rel=0.02)
