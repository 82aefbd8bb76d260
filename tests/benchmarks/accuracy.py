"""The measured errors that docs/guides/paper.md and docs/coverage.md quote."""

from support import coverage as sweep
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


GROUPS = [accuracy, coverage]
