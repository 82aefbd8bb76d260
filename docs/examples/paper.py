"""Reproduce Tables 1 to 3 of Bras and Kohatsu-Higa, arXiv:2107.02171, by its own algorithms.

N is the number of sub-wedges that a path crosses. The source of each reference value is in
docs/references.md. Writes paper.png.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import exp1

import wedgeflow as wf

# A setting is a wedge and a start. In setting A the exit time tau and the squared exit radius have
# infinite variance, so their intervals are only a rough guide.
A = wf.Wedge(0.9), wf.polar(1.5, 0.3)
B = wf.Wedge(0.58), wf.polar(3, 0.4)

brownian = wf.BrownianMotion()
reflected = wf.Reflected(brownian)
ornstein_uhlenbeck = wf.ItoProcess(lambda t, x: (np.array([0.7, 0.5]) - x) * [0.1, 0.2])
payoffs = {
    "r^2": lambda s: s.radius**2,
    "tau": lambda s: s.time,
    "x": lambda s: s.x,
    "sin^2": lambda s: np.sin(s.angle) ** 2,
}


def simulation(setting, process, until=1.0, epsilon=0.0, sampler=None, scheme=None):
    """By default the sampler is the paper's Algorithm I or II, with its cap of 150 on N."""
    wedge, start = setting
    sampler = sampler or wf.ImageSampler(epsilon, max_folds=150)
    return wf.Simulation(wedge, process, start, until, sampler=sampler, scheme=scheme)


def row(payoff, label, sim, n, paper, reference):
    """Print the mean of a payoff over n paths, beside the paper's value and the true one."""
    began = time.perf_counter()
    ends = sim.sample(n, rng=0)
    values = payoffs[payoff](ends) * ends.weight
    print(
        f"  E {payoff:<6}{label:<24}{values.mean():7.4f} ± {1.96 * values.std() / n**0.5:.4f}"
        f"   paper {paper:5.3f}   reference {reference:6.4f}"
        f"   E N {ends.iterations.mean():6.2f}"
        f"   {n:>6} paths in {time.perf_counter() - began:.2f} s"
    )


print("Table 1")
to_exit = simulation(A, brownian, wf.FirstExit())
metzler = simulation(A, brownian, wf.FirstExit(), sampler="metzler")
row("r^2", "at exit, Metzler", metzler, 20_000, 3.473, 3.457968)
row("r^2", "at exit", to_exit, 200_000, 3.489, 3.457968)
row("tau", "Metzler", metzler, 20_000, 0.742, 0.603984)
row("tau", "", to_exit, 200_000, 0.590, 0.603984)
row("r^2", "stopped", simulation(A, brownian), 200_000, 2.980, 3.030957)
row("x", "stopped", simulation(A, brownian), 200_000, 1.441, 1.433005)
row("r^2", "reflected, N <= 150", simulation(A, reflected), 50_000, 4.138, 4.25)
row("r^2", "reflected, eps = 0.03", simulation(A, reflected, epsilon=0.03), 50_000, 4.313, 4.25)

print("Table 2")
approximate = simulation(B, reflected, epsilon=0.03)
row("sin^2", "stopped", simulation(B, brownian), 200_000, 0.195, 0.19534)
row("sin^2", "reflected, eps = 0.03", approximate, 50_000, 0.117, 0.11897)

print("Table 3, in 500 steps")
girsanov = simulation(A, ornstein_uhlenbeck, scheme=wf.Girsanov(500))
two_step = simulation(A, ornstein_uhlenbeck, scheme=wf.TwoStep(500))
reflecting = simulation(A, wf.Reflected(ornstein_uhlenbeck), epsilon=0.01, scheme=wf.TwoStep(500))
row("r^2", "stopped, Girsanov", girsanov, 5000, 2.83, 2.85905)
row("r^2", "stopped, two-step", two_step, 5000, 2.84, 2.85905)
row("r^2", "reflected, eps = 0.01", reflecting, 5000, 3.77, 3.85190)

# The left panel shows the heavy tail of N, and the right how the corner approximation cuts it.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
folds = simulation(A, reflected).sample(50_000, rng=0).iterations
left.hist(folds, bins=np.arange(0, 156, 5), log=True)
left.set(
    xlabel="sub-wedges crossed, N (the last bar is N ≥ 150)",
    ylabel="paths",
    title="Exact Algorithm II",
)
tail = exp1(1.5**2 / 2) / (np.pi / 8) / np.sqrt(2 * np.pi * 150)  # the sub-wedges have angle π/4
print(f"P(N >= 150) = {np.mean(folds >= 150):.4f}; the paper's tail formula gives {tail:.4f}")

epsilons = np.geomspace(0.001, 0.1, 7)
means = [
    simulation(A, reflected, epsilon=e).sample(50_000, rng=0).iterations.mean() for e in epsilons
]
right.semilogx(epsilons, means, "o-")
right.set(xlabel="threshold ε", ylabel="mean of N", title="With the corner approximation")
figure.savefig("paper.png", dpi=90)
