"""The steady state of two stations in series, in heavy traffic: exactly, and by simulation.

Arrivals are burstier than the first station's service, so the law has no product form. Writes
queues.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import wedgeflow as wf

drift = [-1, 0.25]  # inflow less capacity, at each station
covariance = [[2.25, -0.25], [-0.25, 1]]
routing = [[1, 0], [-1, 1]]  # R: while station 0 idles, station 1 receives nothing
network = wf.Reflected(wf.BrownianMotion(drift, covariance), directions=routing)

steady = wf.StationaryLaw(wf.Quadrant(), network)
print("mean lengths", steady.mean())
print("covariance  ", steady.cov().round(8).tolist())
print(f"P(total length > 25) = {steady.sf(25, direction=(1, 1)):.8e}\n")

# Started from that law, a simulation needs no warm-up, and must stay where it is.
horizon = 4.0
queue = wf.Simulation(wf.Quadrant(), network, steady.rvs, horizon, scheme=wf.Euler(80))
estimate = queue.estimate(
    lambda s: np.column_stack([s.position, s.x + s.y > 5, s.local_time / horizon]),
    n=1e5,
    rng=0,
    extrapolate=True,
)
reference = [*steady.mean(), steady.sf(5, direction=(1, 1)), *steady.local_time_rate]

names = ["mean length 0", "mean length 1", "P(total > 5)", "idle rate 0", "idle rate 1"]
print(f"{'':<14}{'exact':>13}   simulated")
for name, exact, low, high in zip(names, reference, *estimate.confidence_interval(), strict=True):
    print(f"{name:<14}{exact:13.10f}   [{low:.3f}, {high:.3f}]")

figure, ax = plt.subplots(figsize=(5.5, 4.2), layout="constrained")
wf.plot.density(steady, ax=ax).set(xlabel="length at station 0", ylabel="length at station 1")
figure.savefig("queues.png", dpi=90)
