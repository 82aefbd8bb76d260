"""Copies of the plugin in fresh processes: read-only, upgraded, and not used at all."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wedgeflow_numba

ONE_STEP = """
import wedgeflow as wf, wedgeflow_numba
process, sampler = wf.Reflected(wf.BrownianMotion()), wedgeflow_numba.NumbaSkorokhodSampler()
ends = wf.Simulation(wf.Quadrant(), process, (0, 0), 1.0, sampler=sampler).sample(10_000, rng=0)
hits = sum(wedgeflow_numba._kernels.skorokhod._march.stats.cache_hits.values())
print(ends.x.mean(), hits, wedgeflow_numba.__file__)
"""


@pytest.fixture
def copy(tmp_path):
    source, ignore = Path(wedgeflow_numba.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, tmp_path / "wedgeflow_numba", ignore=ignore)


def one_step(copy, **variables):
    """The mean, which is √(2/π), and whether the code came from the cache."""
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    command = [sys.executable, "-B", "-W", "error", "-c", ONE_STEP]
    output = subprocess.check_output(
        command, cwd=copy.parent, env=environment | variables, text=True
    )
    mean, hits, path = output.strip().split(maxsplit=2)
    assert Path(path).parent.samefile(copy)
    return float(mean), bool(int(hits))


@pytest.mark.slow
def test_runs_with_nowhere_to_write(copy):
    blocked = copy / "_kernels/__pycache__"
    blocked.touch()  # a file in the way stops even root, whom permissions would not
    mean, _ = one_step(copy, HOME=str(blocked))
    assert mean == pytest.approx(0.798, abs=0.027)
    assert not list(copy.parent.rglob("*.nbi"))


@pytest.mark.slow
def test_the_cache_serves_until_a_helper_changes(copy):
    mean, cached = one_step(copy)
    assert not cached
    assert one_step(copy) == (mean, True)
    helper = copy / "_kernels/line.py"
    helper.write_text(helper.read_text("utf-8").replace("2 * spread", "0 * spread"), "utf-8")
    assert one_step(copy) == (pytest.approx(0.399, abs=0.027), False)


@pytest.mark.slow
def test_numba_is_not_imported_until_it_is_used():
    code = "import sys, wedgeflow; wedgeflow.registry.samplers['numba'](); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "wedgeflow_numba" in modules
    assert "numba" not in modules
