"""The polynomial functions against mpmath, in units in the last place."""

import mpmath
import numba
import numpy as np
import pytest

from wedgeflow_numba._kernels.elementary import (
    above_exp,
    exp,
    exp2,
    expm1,
    log,
    log1p,
    phase,
    right_unit,
    unit,
)

RNG = np.random.default_rng(0)
NAMES = ["log", "log1p", "exp", "cospi", "sinpi", "phase", "above_exp", "expm1", "exp2", "c", "s"]


@numba.njit(error_model="numpy", fastmath={"contract"})
def evaluate(x, y, out):
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i] = log(x[i]), log1p(x[i]), exp(x[i])
        out[3, i], out[4, i] = unit(x[i]).real, unit(x[i]).imag
        out[5, i], out[6, i], out[7, i] = phase(x[i], y[i]), above_exp(x[i]), expm1(x[i])
        out[8, i], out[9, i], out[10, i] = exp2(x[i]), right_unit(x[i]).real, right_unit(x[i]).imag


def values(name, x, y=1.0):
    x, y = (np.array(each, float) for each in np.broadcast_arrays(x, y))
    evaluate(x, y, out := np.empty((len(NAMES), len(x))))
    return out[NAMES.index(name)]


def around(points):
    points = np.asarray(points, float)
    return np.concatenate([points * (1 - 2.0**-52), points, points * (1 + 2.0**-52)])


def spread(low, high):
    return np.geomspace(low, high, 500)


def worst_error(found, function, *arguments):
    with mpmath.workprec(100):
        truth = [function(*map(mpmath.mpf, each)) for each in zip(*arguments, strict=True)]
        errors = np.array([float(abs(a - b)) for a, b in zip(truth, found.tolist(), strict=True)])
    return np.max(errors / np.spacing(np.abs(np.array(truth, float))))


ANGLES = [RNG.uniform(-2, 2, 2000), around(np.arange(-16, 17) / 4), spread(1e-300, 1e15)]
ARGUMENTS = {
    "log": [
        spread(np.finfo(float).tiny, 1e308),
        RNG.uniform(0, 2, 2000),
        around([2.0**-53, 0.5, 0.5**0.5, 1, 2**0.5, 2]),
        [np.finfo(float).max],
    ],
    "log1p": [spread(1e-300, 1e300), -spread(1e-300, 1 - 2.0**-53), RNG.uniform(-1, 1, 2000)],
    "exp": [
        RNG.uniform(-500, 100, 2000),
        around(np.log(2) * (np.arange(-720, 140, 7) + 0.5)),
        [-500, -1e-300, 0, 1e-300, 100],
    ],
    "expm1": [RNG.uniform(-2, 2, 2000), spread(1e-300, 100), -spread(1e-300, 500), [0]],
    "cospi": ANGLES,
    "sinpi": ANGLES,
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_within_four_units_in_the_last_place(name):
    x = np.concatenate(ARGUMENTS[name])
    assert worst_error(values(name, x), getattr(mpmath, name), x) <= 4


def test_exp2_likewise():
    x = np.concatenate([RNG.uniform(-720, 1000, 2000), around(np.arange(-20, 20) / 2), [-720]])
    assert worst_error(values("exp2", x), lambda x: 2**x, x) <= 4
    assert values("exp2", [-np.inf, -721]).tolist() == values("exp2", [-720, -720]).tolist()


def test_the_right_half_of_the_circle_likewise():
    x = np.concatenate([RNG.uniform(-0.5, 0.5, 2000), spread(1e-300, 0.5), [-0.5, 0]])
    assert worst_error(values("c", x), mpmath.cospi, x) <= 4
    assert worst_error(values("s", x), mpmath.sinpi, x) <= 4


def test_phase_likewise():
    eighths = around(np.pi / 8 * np.arange(-8, 9))
    angle = np.concatenate([RNG.uniform(-np.pi, np.pi, 2000), eighths, spread(1e-150, 1)])
    radius = 10 ** RNG.uniform(-140, 140, len(angle))
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    assert (
        worst_error(values("phase", x, y), lambda x, y: mpmath.atan2(y, x) / mpmath.pi, x, y) <= 4
    )
    assert values("phase", [0, 1, 0, -1, 0], [0, 0, 1, 0, -1]).tolist() == [0, 0, 0.5, 1, -0.5]


def test_exp_is_clipped():
    assert np.array_equal(values("exp", [-np.inf, -501, np.inf]), values("exp", [-500, -500, 100]))


def test_the_cheap_bound_is_above_exp():
    x = np.concatenate([np.linspace(-500, 100, 10**6), around(np.log(2) * np.arange(-720, 144))])
    ratio = values("above_exp", x) / np.exp(x)
    assert 1 + 1e-7 < ratio.min() < ratio.max() < 1.07
