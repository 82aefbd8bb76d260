"""The laws of an interval and a half-line, by inverting Green's function in high precision.

They share no formula with the product, which sums images and modes.
"""

from dataclasses import dataclass

import mpmath as mp
import numpy as np

import wedgeflow as wf


@dataclass(frozen=True)
class Line:
    """Motion between two levels, of which the second may be infinite. ``reflects`` lists sides."""

    start: float
    drift: float
    reflects: tuple = ()
    low: float = 0.0
    high: float = 1.0
    variance: float = 1.0

    @property
    def absorbing(self):
        return [side for side in range(1 + (self.high < np.inf)) if side not in self.reflects]

    def simulation(self, until):
        process = wf.BrownianMotion(self.drift, self.variance)
        process = wf.Reflected(process, sides=self.reflects) if self.reflects else process
        return wf.Simulation(
            wf.Box(self.low, self.high), process, self.start, until, solver="closed-form"
        )

    def log_pdf(self, y, t):
        def green(s):
            first, second = sorted((self.start, y))
            (below, rise), (above, fall) = self._solution(0, s, y), self._solution(1, s, y)
            product = self._solution(0, s, first)[0] * self._solution(1, s, second)[0]
            return 2 / mp.mpf(self.variance) * product / (rise * above - fall * below)

        return self._invert(green, t)

    def log_exit_time_pdf(self, side, t):
        return self._invert(lambda s: self._exit(side, s), t)

    def log_exit_probability(self, side, t, after=0):
        return self._invert(lambda s: self._exit(side, s) / s, t, after)

    def log_survival(self, t):
        return self._invert(lambda s: (1 - sum(self._exit(k, s) for k in self.absorbing)) / s, t)

    def log_both_hit(self, t):
        """After an exit, the free motion has still to cross the whole width."""

        def transform(s):
            up, down = (mp.exp(k * (self.high - self.low)) for k in self._rates(s))
            return (self._exit(0, s) / up + self._exit(1, s) * down) / s

        return self._invert(transform, t)

    def mean_exit_time(self):
        with mp.workdps(200):
            s = mp.mpf(10) ** -90
            return float((1 - sum(self._exit(side, s) for side in self.absorbing)) / s)

    def _rates(self, s):
        root = mp.sqrt(mp.mpf(self.drift) ** 2 + 2 * self.variance * s)
        return (root - self.drift) / self.variance, (-root - self.drift) / self.variance

    def _solution(self, side, s, x):
        """The value and slope of a solution of Lu = su that meets one side's condition."""
        (up, down), level = self._rates(s), (self.low, self.high)[side]
        if level == np.inf:
            a, b, level = 0, 1, self.low
        else:
            a, b = (down, -up) if side in self.reflects else (1, -1)
        terms = a * mp.exp(up * (mp.mpf(x) - level)), b * mp.exp(down * (mp.mpf(x) - level))
        return sum(terms), up * terms[0] + down * terms[1]

    def _exit(self, side, s):
        ends = self.start, (self.low, self.high)[side]
        here, there = (self._solution(1 - side, s, x)[0] for x in ends)
        return here / there

    def _invert(self, transform, t, after=0):
        """The digits are doubled until the answer stays."""
        last = None
        for digits in (15, 30, 60, 120, 240, 480, 960):
            with mp.workdps(digits):
                value = mp.invertlaplace(transform, t)
                value -= mp.invertlaplace(transform, after) if after else 0
                if last is not None and abs(value - last) < 1e-12 * value:
                    return float(mp.log(value))
                last = value
        raise AssertionError(f"The inversion did not settle for {self} at t={t}.")
