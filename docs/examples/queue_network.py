"""Find the steady state of two busy stations with rework, by a formula and by simulation.

Arrivals are bursty and services are not exponential, so the law has no product form. Writes
queue_network.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import wedgeflow as wf
from wedgeflow_queues import Network

network = Network(
    arrivals=[0.9, 0],
    services=[1.25, 1],
    routing=[[0, 0.8], [0.25, 0]],
    arrival_scv=2,
    service_scv=[0.5, 1.5],
)

steady = network.steady_state()
print("loads       ", network.load)
print("covariance  ", steady.cov().round(6).tolist())
print(f"P(total length > 250) = {steady.sf(250, direction=(1, 1)):.8e}\n")

# A simulation that starts from the steady state needs no warm-up, and must keep that law.
horizon = 200.0
queue = wf.Simulation(network.domain, network.process, steady.rvs, horizon, scheme=wf.Euler(80))


def measures(s):
    return np.column_stack([s.position, s.x + s.y > 50, s.local_time / horizon])


estimate = queue.estimate(measures, 1e5, extrapolate=True, rng=0)
reference = [*steady.mean(), steady.sf(50, direction=(1, 1)), *steady.local_time_rate]

names = ["mean length 0", "mean length 1", "P(total > 50)", "idle rate 0", "idle rate 1"]
print(f"{'':<14}{'exact':>13}   simulated")
for name, exact, low, high in zip(names, reference, *estimate.confidence_interval(), strict=True):
    print(f"{name:<14}{exact:13.9f}   [{low:.3f}, {high:.3f}]")

figure, ax = plt.subplots(figsize=(5.5, 4.2), layout="constrained")
wf.plot.density(steady, ax=ax)
ax.set(xlabel="jobs at station 0", ylabel="jobs at station 1", title="Stationary density")
figure.savefig("queue_network.png", dpi=90)
