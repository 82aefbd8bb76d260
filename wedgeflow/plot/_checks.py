"""Checking what a picture is asked to draw."""

from __future__ import annotations

from wedgeflow._base import checks
from wedgeflow.samples import Samples
from wedgeflow.simulation import Simulation


def check_samples(simulation: Simulation, samples: Samples) -> None:
    checks.instance("simulation", simulation, Simulation, "wf.Simulation(...)")
    if not isinstance(samples, Samples):
        raise TypeError(
            f"samples must come from simulation.sample(n); got {type(samples).__name__}. For data "
            "of your own, draw a histogram, and over it a density from simulation.law(), such as "
            "exit_time_pdf(t, side)."
        )
