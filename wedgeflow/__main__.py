"""The command line: simulate the paper's tables, or list what is registered."""

from __future__ import annotations

import argparse
import os
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow._base.arrays import Array
from wedgeflow._payoff import Payoff
from wedgeflow.registry.loader import catalogue

_PATHS = 2_000_000
_HEADING = f"""\
Planar Brownian motion in a wedge, either stopped or reflected at its sides, as in Tables 1 and 2
of Bras and Kohatsu-Higa, arXiv:2107.02171. Each row is a mean, E, over {_PATHS:,} exact paths.

  tau       the time at which a path first meets a side
  r, theta  the polar coordinates of a path's end, and x its first Cartesian one
  T = 1     the horizon; the first two rows have none
  A         a wedge of angle 0.9, from (r, theta) = (1.5, 0.3)
  B         a wedge of angle 0.58, from (3, 0.4)
"""
_FOOTING = """
paper      the paper's estimate and 95% half-width; its reflected paths use epsilon = 0.03
reference  for A, a closed form or a series; for B, a solution of the PDE, accurate to 0.0002
*          this quantity has infinite variance, so its interval is only a guide"""


class _Row(NamedTuple):
    name: str
    simulation: wf.Simulation
    f: Payoff
    reference: float
    paper: str


def _rows() -> list[_Row]:
    free, reflected = wf.BrownianMotion(), wf.Reflected(wf.BrownianMotion())

    def a(process: wf.Process, until: float | wf.Termination = 1.0) -> wf.Simulation:
        return wf.Simulation(wf.Wedge(0.9), process, wf.polar(1.5, 0.3), until)

    def b(process: wf.Process) -> wf.Simulation:
        return wf.Simulation(wf.Wedge(0.58), process, wf.polar(3, 0.4), 1.0)

    def square(samples: wf.Samples) -> Array:
        return samples.radius**2

    def sine(samples: wf.Samples) -> Array:
        return np.sin(samples.angle) ** 2

    endless = a(free, wf.FirstExit())
    return [
        _Row("A  E tau *", endless, lambda s: s.time, 0.603984, "0.590 +- 0.024"),
        _Row("A  E r^2 at tau *", endless, square, 3.457968, "3.489 +- 0.085"),
        _Row("A  E min(T, tau)", a(free), lambda s: s.time, 0.390479, ""),
        _Row("A  E r^2, stopped", a(free), square, 3.030957, "2.980 +- 0.049"),
        _Row("A  E x, stopped", a(free), lambda s: s.x, 1.433005, "1.441 +- 0.012"),
        _Row("A  E r^2, reflected", a(reflected), square, 4.25, "4.313 +- 0.072"),
        _Row("B  E sin^2 theta, stopped", b(free), sine, 0.19534, "0.195 +- 0.003"),
        _Row("B  E sin^2 theta, reflected", b(reflected), sine, 0.11897, "0.117 +- 0.003"),
    ]


def _show_tables() -> None:
    line = "{:<28}{:>9}{:>20}{:>11}{:>16}{:>13}".format
    print(_HEADING)
    print(line("quantity", "estimate", "95% interval", "reference", "paper", "paths/s"))
    for seed, row in enumerate(_rows()):
        began = time.perf_counter()
        estimate = row.simulation.estimate(row.f, _PATHS, rng=seed)
        rate = _PATHS / (time.perf_counter() - began)
        interval = "[{:.5f}, {:.5f}]".format(*estimate.confidence_interval())
        numbers = f"{estimate.value:.5f}", interval, f"{row.reference:.5f}", row.paper
        print(line(row.name, *numbers, f"{rate:,.0f}"), flush=True)
    print(_FOOTING)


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
    parser = argparse.ArgumentParser(
        prog="python -m wedgeflow",
        description="Simulate the tables of the paper behind wedgeflow, or list the plugins.",
    )
    parser.add_argument("--version", action="version", version=f"wedgeflow {wf.__version__}")
    parser.add_argument(
        "command",
        nargs="?",
        choices=["tables", "plugins"],
        default="tables",
        help="tables (the default): simulate Tables 1 and 2 of Bras and Kohatsu-Higa, "
        "arXiv:2107.02171; "
        "plugins: list the parts that are registered, such as samplers and processes",
    )
    show = _show_plugins if parser.parse_args().command == "plugins" else _show_tables
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # both listings report these themselves
        show()


if __name__ == "__main__":
    try:
        try:
            _main()
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has gone, so silence Python's last flush
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except KeyboardInterrupt:
        sys.exit(130)
