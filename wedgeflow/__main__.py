"""The command line: simulate the paper's tables, or list what is registered."""

from __future__ import annotations

import argparse
import time
import warnings

import numpy as np

import wedgeflow as wf
from wedgeflow._running.payoff import Payoff
from wedgeflow.registry.loader import catalogue

_PATHS = 2_000_000


def _rows() -> list[tuple[str, wf.Simulation, Payoff, float]]:
    """The constant-coefficient rows of Tables 1 and 2 of Bras and Kohatsu-Higa, arXiv:2107.02171.

    The references are closed forms or series in setting A, and PDE solutions (±0.0002) in B.
    """
    free, reflected = wf.BrownianMotion(), wf.Reflected(wf.BrownianMotion())

    def a(process: wf.Process, until: float | wf.Termination) -> wf.Simulation:
        return wf.Simulation(wf.Wedge(0.9), process, wf.polar(1.5, 0.3), until)

    def b(process: wf.Process) -> wf.Simulation:
        return wf.Simulation(wf.Wedge(0.58), process, wf.polar(3, 0.4), 1.0)

    return [
        ("A  E tau *", a(free, wf.FirstExit()), lambda s: s.time, 0.603984),
        ("A  E r^2 at exit *", a(free, wf.FirstExit()), lambda s: s.radius**2, 3.457968),
        ("A  E min(T, tau)", a(free, 1.0), lambda s: s.time, 0.390479),
        ("A  E r^2, stopped", a(free, 1.0), lambda s: s.radius**2, 3.030957),
        ("A  E x, stopped", a(free, 1.0), lambda s: s.x, 1.433005),
        ("A  E r^2, reflected", a(reflected, 1.0), lambda s: s.radius**2, 4.25),
        ("B  E sin^2, stopped", b(free), lambda s: np.sin(s.angle) ** 2, 0.19534),
        ("B  E sin^2, reflected", b(reflected), lambda s: np.sin(s.angle) ** 2, 0.11897),
    ]


def _show_tables() -> None:
    print(f"Bras and Kohatsu-Higa, arXiv:2107.02171: {_PATHS:,} exact paths a row, T = 1")
    print("A: angle 0.9, start (r, theta) = (1.5, 0.3).  B: angle 0.58, start (3, 0.4).\n")
    print(f"{'quantity':<23}{'estimate':>9}{'95% interval':>21}{'reference':>11}{'paths/s':>13}")
    for seed, (name, simulation, f, reference) in enumerate(_rows()):
        began = time.perf_counter()
        estimate = simulation.estimate(f, _PATHS, rng=seed)
        rate = _PATHS / (time.perf_counter() - began)
        interval = "[{:.5f}, {:.5f}]".format(*estimate.confidence_interval())
        print(f"{name:<23}{estimate.value:>9.5f}{interval:>21}{reference:>11.5f}{rate:>13,.0f}")
    print("\n* This quantity has infinite variance, so its interval is only a guide.")


def _show_plugins() -> None:
    found = catalogue()
    for kind, entries in found.entries.items():
        print(kind)
        for name, entry in entries.items():
            print(f"  {name:<18}{entry.part.__name__:<24}{entry.package}")
    print("failed to load" + ": none" * (not found.failures))
    for failure in found.failures:
        print(f"  {failure}")


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m wedgeflow", description=__doc__)
    parser.add_argument(
        "command",
        nargs="?",
        choices=["tables", "plugins"],
        default="tables",
        help="simulate the paper's tables (the default), or list what is registered",
    )
    show = _show_plugins if parser.parse_args().command == "plugins" else _show_tables
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # both listings report these themselves
        show()


if __name__ == "__main__":
    _main()
