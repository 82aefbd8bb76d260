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


def discounted_cost(start, tolerance):
    """The steps are doubled until the noise and the bias together are within the tolerance."""
    run = wf.Simulation(
        line.domain, line.process, start, horizon, scheme=wf.Euler("auto"), record={"cost": cost}
    )
    return run.estimate(lambda s: s.recorded["cost"], 1e9, tolerance=tolerance, rng=0)


print(f"From empty: {discounted_cost((0, 0), tolerance=1.0)}")
estimate = discounted_cost(steady.rvs, tolerance=0.3)
print(f"From the steady state: {estimate}")

cost_rate = holding @ steady.mean() + idling @ steady.local_time_rate
reference = cost_rate * (1 - np.exp(-discount * horizon)) / discount
print(f"From the steady state, exactly: {reference:.4f}")

# The picture shows why the start matters: an empty network takes a long time to fill.
times = np.linspace(0, horizon, 33)
filling = wf.Simulation(line.domain, line.process, (0, 0), horizon, scheme=wf.Euler(32))
lengths = filling.paths(times, 2000, rng=0).mean(axis=0)
figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
ax.axhline(holding @ steady.mean(), color="C1", label="from the steady state (exact)")
ax.plot(times, lengths @ holding, label="from empty (2,000 paths)")
ax.set(xlabel="time", ylabel="mean holding cost per unit of time", title="Two queues in tandem")
ax.legend(loc="lower right")
figure.savefig("queue_cost.png", dpi=100)
