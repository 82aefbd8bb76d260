"""The four things that a side can do to one and the same path. Writes sides.png."""

import matplotlib.pyplot as plt
import numpy as np

import wedgeflow as wf

# A watched path moves freely, so the other three can be read off it.
times = np.linspace(0, 1, 501)
simulation = wf.Simulation(wf.Box(low=0), wf.Watched(wf.BrownianMotion()), 0.6, 1.0)
paths = simulation.paths(times, 2000, rng=0)[:, :, 0]
crosses_midway = (paths[:, :150].min(axis=1) > 0) & (paths[:, :300].min(axis=1) < -0.35)
free = paths[crosses_midway & (paths.min(axis=1) > -0.6) & (paths[:, -1] > 0)][0]
hit = np.argmax(free <= 0)
local_time = np.maximum.accumulate(np.maximum(-free, 0))  # Skorokhod's formula

plt.rcParams["font.size"] = 13
figure, axes = plt.subplots(2, 2, figsize=(6.4, 4.9), sharey=True, layout="constrained")
stopped, killed, watched, reflected = axes.flat

stopped.set_title("Stopped")
stopped.plot(times[: hit + 1], np.maximum(free[: hit + 1], 0), linewidth=0.8)
stopped.plot(times[hit], 0, "o", color="C0")
stopped.text(times[hit], -0.15, "ends, with weight 1", ha="center", va="top")

killed.set_title("Killed")
killed.plot(times[: hit + 1], np.maximum(free[: hit + 1], 0), linewidth=0.8, color="0.55")
killed.plot(times[hit], 0, "X", color="C3", markersize=9)
killed.text(times[hit], -0.15, "ends, with weight 0", ha="center", va="top")

watched.set_title("Watched")
watched.plot(times, free, linewidth=0.8)
watched.plot(times[hit], 0, "o", color="black", markerfacecolor="white")
watched.text(times[hit] - 0.03, -0.15, "hit time", ha="right", va="top")

reflected.set_title("Reflected")
reflected.plot(times, free + local_time, linewidth=0.8)
reflected.plot(times, local_time, color="C3")
reflected.text(0.98, -0.15, "local time $L$", color="C3", ha="right", va="top")

for ax in axes.flat:
    ax.axhline(0, color="black", linewidth=1.5, zorder=1)
    ax.axhspan(0, 2, color="#eef3f8", zorder=0)
    ax.set(xlim=(0, 1), ylim=(-0.65, 1.4), xticks=[0, 1], xticklabels=["0", "$T$"])
    ax.set_yticks([0, 0.6], ["side", "start"])
    ax.spines[["top", "right"]].set_visible(False)

figure.savefig("sides.png", dpi=110)
