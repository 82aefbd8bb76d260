"""Checks for samplers, schemes, solvers, processes and domains; the built-ins pass them.

Each check raises an `AssertionError` that says what is wrong, and needs no test framework.
A correct part fails any one comparison about once in ten million tries. Passing is evidence and
not proof: each function's notes say what it leaves open.
"""

from wedgeflow.testing.domain import check_domain
from wedgeflow.testing.process import check_process
from wedgeflow.testing.sampler import check_sampler
from wedgeflow.testing.scheme import check_scheme
from wedgeflow.testing.solver import check_solver

__all__ = ["check_domain", "check_process", "check_sampler", "check_scheme", "check_solver"]
