"""A diagram of how the parts make a Simulation, and which of them answer what. Writes parts.png."""

import matplotlib.pyplot as plt
from matplotlib.patches import FancyBboxPatch

PROBLEM, METHOD, ANSWER = "#dbe9f6", "#fde8cf", "#e1f0dc"

figure, ax = plt.subplots(figsize=(6.4, 5.4), layout="constrained")
ax.set(xlim=(0, 12), ylim=(0.2, 10.2))
ax.axis("off")


def box(x, y, width, title, text, color):
    corner = (x - width / 2, y - 0.6)
    ax.add_patch(FancyBboxPatch(corner, width, 1.2, "round,pad=0.1", fc=color, ec="0.35"))
    ax.text(x, y + 0.25, title, ha="center", va="center", size=13, weight="bold")
    ax.text(x, y - 0.3, text, ha="center", va="center", size=11)


def arrow(tail, head):
    style = {"arrowstyle": "-|>", "color": "0.25", "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", head, tail, arrowprops=style)


stated = [
    ("Domain", "the sides"),
    ("Process", r"$b$, $\sigma$ and $R$"),
    ("start", "$X(0)$"),
    ("Termination", "when it ends"),
]
for x, (title, text) in zip((1.5, 4.5, 7.5, 10.5), stated, strict=True):
    box(x, 9.4, 2.6, title, text, PROBLEM)
    arrow((x, 8.7), (3 + x / 2, 7.9))

box(6, 7.2, 6, "Simulation", "states the problem once", "white")

arrow((4, 6.5), (3, 5.7))
ax.text(3, 6.1, "by sampling", ha="right", va="center", size=11, style="italic")
box(3, 5, 5.4, "Scheme", "cuts time into steps", METHOD)
arrow((3, 4.3), (3, 3.7))
box(3, 3, 5.4, "Sampler", "draws each step, with its sides", METHOD)
arrow((3, 2.3), (3, 1.7))
box(3, 1, 5.4, "estimate, sample, paths", "a mean, or the draws", ANSWER)

arrow((8, 6.5), (9, 5.7))
ax.text(9, 6.1, "without sampling", ha="left", va="center", size=11, style="italic")
box(9, 5, 5.4, "Solver", "uses formulas or finite elements", METHOD)
arrow((9, 4.3), (9, 1.7))
box(9, 1, 5.4, "expect, law", "a mean, or densities", ANSWER)

figure.savefig("parts.png", dpi=110)
