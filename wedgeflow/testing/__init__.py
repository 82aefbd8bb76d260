"""Checks for your own samplers, schemes, solvers, processes and domains.

Each check raises an `AssertionError` that says what is wrong, and needs no test framework. The
built-in parts pass them all. A correct part fails any one comparison about once in ten million
tries. Passing is evidence and not proof, and the notes of each function say what it cannot detect.
"""

from wedgeflow.testing.domain import check_domain
from wedgeflow.testing.process import check_process
from wedgeflow.testing.sampler import check_sampler
from wedgeflow.testing.scheme import check_scheme
from wedgeflow.testing.solver import check_solver

__all__ = ["check_domain", "check_process", "check_sampler", "check_scheme", "check_solver"]
