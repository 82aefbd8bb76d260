"""The measured errors that docs/guides/paper.md quotes."""

from support.problems import metzler_error


def accuracy():
    print("\nMetzler, setting A: largest error in the distribution function of tau (noise 0.002)")
    for terms in (2, 10, 50, 100):
        print(f"  terms={terms:<5}{metzler_error(terms, 200_000):.3f}")
    return ()


GROUPS = [accuracy]
