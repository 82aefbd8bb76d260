"""The discounted cost of running two queues in tandem, to a stated error that includes the bias.

Work that waits costs 1 and 2 a unit of time, and so does each service that an idle station misses.
From the steady state every rate stays constant, which gives the exact cost to compare with.
"""

import numpy as np

import wedgeflow as wf
from wedgeflow_queues import Network

line = Network(arrivals=[4, 0], services=[5, 5], routing=[[0, 1], [0, 0]])
steady = line.steady_state()

holding, idleness, discount, horizon = np.array([1, 2]), np.array([1, 2]), 0.5, 4.0
cost = wf.Integral(lambda t, x: x @ holding, discount=discount, boundary=idleness)

for name, start in (("empty", (0, 0)), ("the steady state", steady.rvs)):
    run = wf.Simulation(
        line.domain, line.process, start, horizon, scheme=wf.Euler("auto"), record={"cost": cost}
    )
    estimate = run.estimate(lambda s: s.recorded["cost"], 1e9, tolerance=0.3, rng=0)
    print(f"From {name}: {estimate}")

cost_rate = holding @ steady.mean() + idleness @ steady.local_time_rate
reference = cost_rate * -np.expm1(-discount * horizon) / discount
print(f"From the steady state, exactly: {reference:.4f}")
