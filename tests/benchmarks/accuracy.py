"""The measured errors that docs/choosing.md quotes."""

from support.problems import metzler_error
from support.sampler_suite import TANDEM, exponential_start

import wedgeflow as wf


def accuracy():
    print("\nMetzler, setting A: largest error in the distribution function of tau (noise 0.002)")
    for terms in (2, 10, 50, 100):
        print(f"  terms={terms:<5}{metzler_error(terms, 200_000):.3f}")
    print("Tandem queue, T = 4: error in the two mean lengths")
    for steps, extrapolate in ((40, False), (80, False), (160, False), (80, True)):
        queue = wf.Simulation(
            wf.Quadrant(), TANDEM, exponential_start(1), 4, scheme=wf.Euler(steps)
        )
        n = 1e7 if extrapolate else 2e6
        print(
            " ",
            queue.estimate(lambda s: s.position - 1, n, rng=1, workers=-1, extrapolate=extrapolate),
        )
    return ()


GROUPS = [accuracy]
