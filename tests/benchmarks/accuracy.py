"""The measured errors that docs/guides/paper.md and docs/coverage.md quote."""

import itertools

from support import coverage as sweep
from support import regions
from support.problems import metzler_error


def accuracy():
    print("\nMetzler, setting A: largest error in the distribution function of tau (noise 0.002)")
    for terms in (2, 10, 50, 100):
        print(f"  terms={terms:<5}{metzler_error(terms, 200_000):.3f}")
    return ()


def coverage():
    print("\nPercent of runs that cover or warn, and that warn")
    for family in sweep.FAMILIES:
        honest, warned = sweep.shares(family)
        print(f"  {', '.join(family):<28}{100 * honest:6.1f}{100 * warned:6.1f}", flush=True)
    return ()


def breaks():
    print("\nOf 100 random payoffs: those whose error covers, and the largest true error over it")
    for kind, rtol in itertools.product(regions.KINDS, (1e-3, 1e-8)):
        true, reported = regions.errors(kind, rtol, range(200, 300))
        worst = max(true / (reported + 1e-300))
        print(f"  {kind:<14}{rtol:<8g}{sum(true <= reported):4}{worst:8.2g}", flush=True)
    return ()


GROUPS = [accuracy, coverage, breaks]
