"""Problems with known answers, on which intervals are hard to get right.

Each function returns (simulation, payoff, truth). docs/references.md gives the sources.
"""

import numpy as np
from scipy import stats

import wedgeflow as wf

RIGHT_OF_85 = wf.Wedge(np.pi, apex=(np.log(85), 0), rotation=-np.pi / 2)


def heston(scheme, *, side_at_zero, kappa=1.5, xi=0.8):
    """A down-and-out call. The default parameters break Feller's condition."""
    loading = np.array([[1, 0], [-0.7 * xi, xi * np.sqrt(0.51)]])

    def drift(t, x):
        variance = np.maximum(x[:, 1], 0)
        return np.column_stack([0.03 - variance / 2, kappa * (0.04 - variance)])

    def diffusion(t, x):
        return np.sqrt(np.maximum(x[:, 1], 1e-12 * side_at_zero))[:, None, None] * loading

    domain, process = RIGHT_OF_85, wf.ItoProcess(drift, diffusion)
    if side_at_zero:
        domain, process = wf.Quadrant((np.log(85), 0)), wf.Reflected(process, sides=[1])
    simulation = wf.Simulation(domain, process, (np.log(100), 0.04), wf.Killed(1), scheme=scheme)
    truth = {(1.5, 0.8): 7.34407, (2, 0.3): 8.605446}[kappa, xi]
    return simulation, lambda s: np.exp(-0.03) * np.maximum(np.exp(s.x) - 100, 0), truth


def short_rate(scheme, *, side_at_zero, xi):
    """dr = (1 − r) dt + ξ√r dW from r = ½, whose mean at time 1 is 1 − 1/2e whatever ξ."""

    def drift(t, x):
        return np.outer(1 - np.maximum(x[:, 1], 0), (0, 1))

    def diffusion(t, x):
        sigma = np.zeros((len(x), 2, 2))
        sigma[:, 0, 0], sigma[:, 1, 1] = 1, xi * np.sqrt(np.maximum(x[:, 1], 1e-12 * side_at_zero))
        return sigma

    process, domain = wf.ItoProcess(drift, diffusion), wf.Quadrant((-1e3, -1e3))
    if side_at_zero:
        process, domain = wf.Reflected(process), wf.Quadrant((-1e3, 0))
    simulation = wf.Simulation(domain, process, (0, 0.5), 1.0, scheme=scheme)
    return simulation, lambda s: np.maximum(s.y, 0), 1 - 0.5 / np.e


def of_a_normal(kind, strike, mean=0.0, deviation=1.0):
    """A payoff of a normal x, and its mean. ``strike`` counts standard deviations."""
    level, growth = mean + deviation * strike, np.exp(mean + deviation**2 / 2)
    above, tilted = stats.norm.sf(strike), stats.norm.sf(strike - deviation)
    return {
        "smooth": (lambda x: np.cos(x - level), np.cos(mean - level) * np.exp(-(deviation**2) / 2)),
        "skewed": (np.exp, growth),
        "kinked": (
            lambda x: np.maximum(np.exp(x) - np.exp(level), 0),
            growth * tilted - np.exp(level) * above,
        ),
        "digital": (lambda x: 1.0 * (x > level), above),
        "asset or nothing": (lambda x: np.exp(x) * (x < level), growth * (1 - tilted)),
    }[kind]


def sorted_rows(scheme, rows, at_the_corner):
    """The last rows start at the corner, and carry all the bias. The mean is by Itô's formula."""
    starts = np.repeat([(8, 8), (0, 0)], [rows - at_the_corner, at_the_corner], axis=0)
    process = wf.Reflected(wf.BrownianMotion(), directions=[[1, -0.9], [-0.9, 1]])
    simulation = wf.Simulation(wf.Quadrant(), process, starts, 1.0, scheme=scheme)

    def form(s):
        return (s.x**2 + s.y**2 + 1.8 * s.x * s.y) * (s.row >= rows - at_the_corner)

    return simulation, form, 2 * at_the_corner / rows
