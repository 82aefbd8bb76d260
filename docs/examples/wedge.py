"""A wedge with its parts labelled, and one path that its sides reflect. Writes wedge.png."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Arc

import wedgeflow as wf

angle, start = 1.1, (1.25, 0.75)
wedge = wf.Wedge(angle)
pushes = np.column_stack([wf.polar(1, 1.0), wedge.normals[1]])  # oblique, and along the normal
process = wf.Reflected(wf.BrownianMotion(covariance=0.5), directions=pushes)
simulation = wf.Simulation(wedge, process, start, 1.0, scheme=wf.Euler(600))

# Of the paths that meet both sides, draw the one that keeps clearest of the labels.
paths = simulation.paths(np.linspace(0, 1, 601), 500, rng=0)
paths = paths[np.all((paths @ wedge.normals.T).min(axis=1) < 0.01, axis=1)]
path = paths[np.argmin(np.abs(np.linalg.norm(paths, axis=2) - 1.4).max(axis=1))]

plt.rcParams["font.size"] = 13
figure, ax = plt.subplots(figsize=(6.4, 4.9), layout="constrained")
ax.set(aspect="equal", xlim=(-0.45, 3.6), ylim=(-0.3, 2.75))
ax.axis("off")

far = wf.polar(3.05, angle)
ax.fill([0, 3.6, 3.6, far[0]], [0, 0, far[1], far[1]], color="#eef3f8")
ax.plot([3.6, 0, far[0]], [0, 0, far[1]], color="black", linewidth=2)
ax.text(1.6, -0.08, "side 0", ha="center", va="top")
ax.text(*wf.polar(1.6, angle + 0.1), "side 1", ha="center", va="center", rotation=np.degrees(angle))
ax.text(3.0, 2.4, "domain", ha="center")

ax.plot(0, 0, "o", color="black")
ax.text(-0.07, -0.07, "apex", ha="right", va="top")
ax.add_patch(Arc((0, 0), 0.55, 0.55, theta2=np.degrees(angle)))
ax.text(*wf.polar(0.33, 0.4), "angle")

ax.plot(*path.T, color="C0", linewidth=0.7)
ax.plot(*start, "o", color="black", markerfacecolor="white")
ax.annotate("start", start, (2.0, 1.25), arrowprops={"arrowstyle": "-", "shrinkB": 4})


def arrow(foot, direction, color):
    """Draw a direction from a point of a side, and return the arrow's tip."""
    tip = foot + 0.6 * direction
    style = {"arrowstyle": "-|>", "color": color, "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", tip, foot, arrowprops=style)
    return tip


foot = wf.polar(2.55, 0)
ax.text(*arrow(foot, wedge.normals[0], "0.45"), "normal", color="0.35", ha="center", va="bottom")
ax.text(*arrow(foot, pushes[:, 0], "C3"), " push $R_0$", color="C3", va="center")
ax.text(*arrow(wf.polar(2.5, angle), pushes[:, 1], "C3"), " push $R_1$", color="C3", va="center")

figure.savefig("wedge.png", dpi=110)
