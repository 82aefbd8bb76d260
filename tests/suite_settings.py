"""Settings for the tests of the package and of its plugins.

pyproject.toml loads this as a pytest plugin, since a conftest.py here would not reach the tests
under plugins/.
"""

import gc
import os
import re
import signal

# The workers already fill the cores, so threads of BLAS would only compete with them.
# BLAS reads these variables when NumPy is first imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
from hypothesis import settings

pytest.register_assert_rewrite("support")
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A shell's background job inherits an ignored SIGINT, and Python would leave it ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector from searching the imported modules, which stay to the end."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """Mark as slow the cases of a test that its `slow_except` marker does not name."""
    cases = yield
    if isinstance(cases, list) and cases and (mark := cases[0].get_closest_marker("slow_except")):
        if unknown := set(mark.args) - {case.callspec.id for case in cases}:
            pytest.fail(f"{cases[0].originalname} has no cases {sorted(unknown)}", pytrace=False)
        for case in cases:
            if case.callspec.id not in mark.args:
                case.add_marker("slow")
    return cases


def pytest_itemcollected(item):
    """Keep a file's tests on one worker, and likewise all the tests that run Numba's kernels.

    Then no fixture is built twice and no kernel is compiled twice. The group with the most tests
    starts first, and that is Numba's, which the JAX plugin belongs to since it calls those kernels.
    """
    if not item.get_closest_marker("xdist_group"):
        compiles = re.search("numba|compiled|jax", item.nodeid)
        item.add_marker(pytest.mark.xdist_group("numba" if compiles else item.path.stem))
