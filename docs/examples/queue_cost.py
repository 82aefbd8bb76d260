"""Find the discounted cost of two queues in tandem, to a stated error that includes the bias.

A job costs 1 a unit of time at the first station and 2 at the second. A service that an idle
station misses costs the same. From the steady state the cost accrues at a constant rate, which
gives an exact value to compare with. Writes queue_cost.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import wedgeflow as wf
from wedgeflow_queues import Network

line = Network(arrivals=[4, 0], services=[5, 5], routing=[[0, 1], [0, 0]])
steady = line.steady_state()

holding, idling = np.array([1, 2]), np.array([1, 2])
discount, horizon = 0.5, 4.0
cost = wf.Integral(lambda t, x: x @ holding, discount=discount, boundary=idling)

starts = {"empty": (0, 0), "the steady state": steady.rvs}
for name, start in starts.items():
    run = wf.Simulation(
        line.domain, line.process, start, horizon, scheme=wf.Euler("auto"), record={"cost": cost}
    )
    estimate = run.estimate(lambda s: s.recorded["cost"], 1e9, tolerance=0.3, rng=0)
    print(f"From {name}: {estimate}")

cost_rate = holding @ steady.mean() + idling @ steady.local_time_rate
reference = cost_rate * (1 - np.exp(-discount * horizon)) / discount
print(f"From the steady state, exactly: {reference:.4f}")

# The picture shows why the start matters: an empty network takes a long time to fill.
figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
times = np.linspace(0, horizon, 33)
for name, start in starts.items():
    run = wf.Simulation(line.domain, line.process, start, horizon, scheme=wf.Euler(32))
    lengths = run.paths(times, 2000, rng=0)
    ax.plot(times, lengths.mean(axis=0) @ holding, label=f"from {name} (2,000 paths)")
ax.axhline(holding @ steady.mean(), color="grey", linestyle=":", label="steady state, exactly")
ax.set(xlabel="time", ylabel="mean holding cost per unit of time", title="Two queues in tandem")
ax.legend(loc="lower right")
figure.savefig("queue_cost.png", dpi=100)
