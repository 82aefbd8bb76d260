"""Features stack: a drawn combination satisfies a martingale identity, or is refused when built.

The coordinates are independent, in the quadrant. The first is a martingale that may jump up, and
whose variance may change with time and from row to row. The second is an insurer's surplus, which
may pay claims. Each identity is undone by the weight that any `Mortal` should have given.
In three dimensions the box has one more coordinate, which is far from its wall.

Dated events keep the identities in three ways. A "crash" ruins some of the paths, so deeply that
they count for nothing. A "shift" moves the paths and the walls alike. A "look" puts the third wall
at 0 for an instant, which catches half of the paths.
"""

import functools
import warnings

import attrs
import numpy as np
import pytest
from scipy import stats
from support.guides import GUIDE, V2

import wedgeflow as wf
from wedgeflow_jumps import Jumps

START, PREMIUM, GAIN, CLAIM, CHANGE, DEATH = np.array([1.0, 0.8]), 0.9, 0.4, 0.5, 0.4, 0.3
THETA = np.array([-0.4, 0.3])
VARIANCES = np.array([[1.0, 0.3, 1.5, 0.6], [0.5, 1.2, 0.8, 2.0]])  # by piece, and by row
SHIFT, CRASH, DATES = np.array([0.6, -0.7, 0]), 0.25, [0, 0.1 * 3, CHANGE, 0.55, 1]


def gains(d, n, rng):
    return np.outer(rng.exponential(GAIN, n), np.eye(d)[0])


def claims(d, n, rng):
    return np.outer(rng.exponential(CLAIM, n), -np.eye(d)[1])


def crash(t, x, rng):
    x[:, 1] -= 200 * (rng.random(len(x)) < CRASH)
    return x


MOVES = {"crash": crash, "shift": lambda t, x, rng: x + SHIFT[: x.shape[1]]}
JUMPS = {"gains": gains, "claims": claims}
WRAPPERS = {
    "mortal": lambda process: GUIDE.Mortal(process, DEATH),
    "mortal again": lambda process: GUIDE.Mortal(process, DEATH),
    "watched": wf.Watched,
    "half watched": lambda process: wf.Watched(process, sides=[0]),
    "reflected": wf.Reflected,
    "half reflected": lambda process: wf.Reflected(process, sides=[1]),
}
SIDES = [None, None, *list(WRAPPERS)[2:]]
SCHEMES = [None, wf.Euler(), wf.TwoStep(), wf.Girsanov(), GUIDE.Midpoint(), V2.Heun()]
SPACINGS = [
    lambda scheme: scheme.with_steps(5),
    lambda scheme: scheme.with_dt(0.23),
    lambda scheme: scheme.with_steps("auto"),
]
RECORDS = {
    "at": wf.At([0.3, 1]),
    "cost": wf.Integral(lambda t, x: np.abs(x[:, 0])),
    "peak": GUIDE.Maximum(),
}


class KnockOut(wf.Termination):
    horizon = 1.0

    def weight(self, samples):
        return ~samples.exited


@attrs.frozen
class Draw:
    layers: tuple  # from the inside out; "pieces" is where the Piecewise stands
    rows: bool
    killed: bool
    until: object
    options: dict
    qmc: bool
    d: int = 2
    dates: dict = attrs.field(factory=dict)  # of each kind of event that there is

    @classmethod
    def of(cls, seed, d, dated):
        rng = np.random.default_rng(seed)

        def pick(choices):
            return choices[rng.integers(len(choices))]

        names = [name for name in [*JUMPS, *list(WRAPPERS)[:2], "pieces"] if rng.random() < 0.45]
        layers = tuple(rng.permutation([*names, *filter(None, [pick(SIDES)])]).tolist())
        reflects, scheme = any("reflected" in name for name in layers), pick(SCHEMES)
        mirror = "skorokhod" if d == 2 else "box"
        sampler = mirror if reflects else pick([None, None, "conditional"])
        # Unless it kills, a conditional run knows its positions only if both sides are watched.
        blind = sampler == "conditional" and "watched" not in layers
        killed = not reflects and (blind or rng.random() < 0.4)
        until = pick([wf.Killed(1), KnockOut()]) if killed else wf.Horizon(1)
        record = {name: each for name, each in RECORDS.items() if rng.random() < 0.25}
        if "cost" in record and rng.random() < 0.6:
            until |= wf.When(lambda t, x, cost: cost > 0.7, records=["cost"])
        if scheme and d > 2 and not scheme.any_dimension:  # the guide's schemes are right in any
            scheme = type("Declared", (type(scheme),), {"any_dimension": True})()
        scheme = scheme and pick(SPACINGS)(scheme)
        options = {"sampler": sampler, "scheme": scheme, "record": record}
        rows, qmc = rng.random(2) < 0.4
        dates = {name: pick(DATES) for name in [*MOVES, "look"][:d] if dated and rng.random() < 0.7}
        if dates.get("look") == 0:  # every path would be on the wall
            dates["look"] = 0.55
        place = len(layers)
        # New walls act after the first impulse of their date, so the shift must be the inner one.
        for name in sorted(dates.keys() & MOVES.keys()):
            place = rng.integers(place + 1)
            layers = (*layers[:place], name, *layers[place:])
        return cls(layers, rows, killed, until, options, qmc, d, dates)

    def domain(self, without):
        def box(date, looks=False):
            corner = np.array([0, 0, 0 if looks else -50])
            corner = corner + SHIFT * (date >= self.dates.get("shift", 2))
            return wf.Quadrant(corner[:2]) if self.d == 2 else wf.Box(corner)

        stages = [(self.dates["shift"], False)] if "shift" in self.dates else []
        if "look" in self.dates and without != "look":  # before a shift of the same date
            stages[:0] = (self.dates["look"], True), (self.dates["look"], False)
        stages.sort(key=lambda stage: stage[0])
        times, domains = [date for date, _ in stages], [box(*stage) for stage in stages]
        return wf.Stages(times, [box(-1), *domains]) if stages else box(-1)

    def simulation(self, without=None):
        def motion(variances):
            covariances = [np.diag([each, 1, 1][: self.d]) for each in variances]
            drift = [-GAIN * ("gains" in self.layers), PREMIUM, 0][: self.d]
            return wf.BrownianMotion(drift, covariances if self.rows else covariances[0])

        pieces = [motion(each) for each in VARIANCES[: 1 + ("pieces" in self.layers)]]
        for name in self.layers:
            if name == "pieces":
                pieces = [wf.Piecewise([CHANGE], pieces)]
            elif name in JUMPS and name != without:
                pieces = [
                    Jumps(each, 1.0, functools.partial(JUMPS[name], self.d)) for each in pieces
                ]
            elif name in MOVES and name != without:
                pieces = [wf.Impulses(each, [self.dates[name]], MOVES[name]) for each in pieces]
            elif name != without:
                pieces = [WRAPPERS[name](each) for each in pieces]
        start = [*START, 0][: self.d]
        return wf.Simulation(self.domain(without), pieces[0], start, self.until, **self.options)

    def martingales(self, s):
        """Columns with mean 1."""
        columns, position = [], s.recorded["at"][:, -1] if "at" in s.recorded else s.position
        reflects = any("reflected" in name for name in self.layers)
        past = {name: s.time > self.dates.get(name, 2) - 1e-9 for name in [*MOVES, "look"]}
        position = position[:, :2] - np.outer(past["shift"], SHIFT[:2])
        if not reflects:  # a harmonic function that is 0 on both sides and beyond them
            y = s.y - past["shift"] * SHIFT[1]
            harmonic = position[:, 0] / START[0] * self.solvent(y) / self.solvent(START[1])
            columns.append(s.survival * harmonic * 2.0 ** past["look"])
        if not self.killed:
            free = position - START - (s.local_time[:, :2] if reflects else 0)
            columns.append(np.exp(free @ THETA - self.cumulant(s.time, s.row)))
        lives = sum("mortal" in name for name in self.layers)
        undone = np.exp(lives * DEATH * s.time) / (1 - CRASH * past["crash"])
        return np.column_stack(columns) * undone[:, None]

    def cumulant(self, time, row):
        early = np.minimum(time, CHANGE) if "pieces" in self.layers else time
        variance = VARIANCES[0, row] * early + VARIANCES[1, row] * (time - early)
        (a, b), has = THETA, self.layers.__contains__
        rate = b * PREMIUM + b * b / 2 + has("claims") * (1 / (1 + b * CLAIM) - 1)
        rate += has("gains") * (1 / (1 - a * GAIN) - 1 - a * GAIN)
        return a * a * variance / 2 + rate * time

    def solvent(self, y):
        """The chance of never being ruined: 1 less a sum of exponentials that vanishes at 0."""
        y = np.maximum(y, 0)
        if "claims" not in self.layers:
            return -np.expm1(-2 * PREMIUM * y)
        r = np.roots([-CLAIM / 2, 0.5 + PREMIUM * CLAIM, CLAIM - PREMIUM])
        amounts = np.linalg.solve([np.ones(2), 1 / (1 - CLAIM * r)], np.ones(2))
        return 1 - np.exp(-np.multiply.outer(y, r)) @ amounts

    def holds(self, simulation, n, seed):
        automatic = simulation.scheme.steps == "auto"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "n = .* ran out")  # of the tolerance, which is low
            estimate = simulation.estimate(
                self.martingales, n, rng=seed, qmc=self.qmc, tolerance=0.05 if automatic else None
            )
        margin = stats.t.isf(3.4e-6, (estimate.scrambles or estimate.n) - 1)
        # Every scheme here moves a path exactly, but for TwoStep, which splits its drift off.
        bias = 2 * np.abs(estimate.residual_bias) * isinstance(simulation.scheme, wf.TwoStep)
        return np.all(np.abs(estimate.value - 1) < margin * estimate.standard_error + bias)


@pytest.mark.filterwarnings("ignore:.*has a bias of about")
@pytest.mark.parametrize(
    ("seeds", "n", "d"),
    [
        (range(1, 9), 4096, 2),
        ([401, 402, 403, 404, 406, 408], 4096, 3),
        *(
            pytest.param(range(k, k + 100), 16384, d, marks=pytest.mark.slow)
            for k, d in ((100, 2), (200, 2), (300, 2), (500, 3))
        ),
    ],
)
def test_a_drawn_combination_has_the_right_law_or_is_refused(seeds, n, d):
    refusals = []
    for seed in seeds:
        draw = Draw.of(seed, d, dated=seed % 7 == 0)
        try:
            simulation = draw.simulation()
        except ValueError as error:
            refusals.append(str(error))
            continue
        assert draw.holds(simulation, n, seed), draw
    assert all("cannot run this: it" in each or "needs continuous" in each for each in refusals)
    assert 0 < len(refusals) < len(seeds) / 2


@pytest.mark.slow_except("False-claims", "True-gains")
@pytest.mark.parametrize("lost", ["gains", "claims", "mortal"])
@pytest.mark.parametrize("killed", [False, True])
def test_a_wrapper_that_is_left_out_is_noticed(lost, killed):
    layers = ("claims", "pieces", "mortal", "half watched", "gains")
    draw = Draw(layers, True, killed, wf.Killed(1) if killed else 1.0, {}, False)
    assert draw.holds(draw.simulation(), 16384, 0)
    assert not draw.holds(draw.simulation(without=lost), 16384, 0)


@pytest.mark.slow_except("look")
@pytest.mark.parametrize("lost", ["crash", "shift", "look"])
def test_a_dated_event_that_is_left_out_is_noticed(lost):
    dates = {"crash": CHANGE, "shift": 0.55, "look": 0.55}
    draw = Draw(("crash", "pieces", "shift"), True, True, wf.Killed(1), {}, False, 3, dates)
    assert draw.holds(draw.simulation(), 16384, 0)
    assert not draw.holds(draw.simulation(without=lost), 16384, 0)
