"""Mean queue lengths and idle rates of two stations in series, in heavy traffic.

For these parameters the stationary lengths are independent exponentials of mean 1, and in steady
state the cumulative idleness L grows at the rate -R⁻¹μ.
"""

import numpy as np

import wedgeflow as wf

drift = np.array([-1.0, 0.0])  # inflow less capacity, at each station
covariance = [[2, -1], [-1, 2]]
routing = np.array([[1, 0], [-1, 1]])  # R: while station 0 idles, station 1 receives nothing
horizon = 4.0

queue = wf.Simulation(
    domain=wf.Quadrant(),
    process=wf.Reflected(wf.BrownianMotion(drift, covariance), directions=routing),
    start=lambda n, rng: rng.exponential(size=(n, 2)),  # the stationary law
    until=horizon,
    scheme=wf.Euler(
        steps=20 * horizon
    ),  # from empty queues, lengthen the horizon and keep the step
)
estimate = queue.estimate(
    lambda s: np.column_stack([s.position, s.local_time / horizon]), n=2e5, rng=0, extrapolate=True
)
reference = [1, 1, *np.linalg.solve(routing, -drift)]

names = ["mean length 0", "mean length 1", "idle rate 0", "idle rate 1"]
low, high = estimate.confidence_interval()
for i, name in enumerate(names):
    print(
        f"{name:<14} {estimate.value[i]:.3f} [{low[i]:.3f}, {high[i]:.3f}], exact {reference[i]:g}"
    )
