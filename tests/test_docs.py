"""Every example, Python block and docstring runs, and every link leads somewhere."""

import doctest
import importlib
import os
import pkgutil
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.problems import assert_near

import wedgeflow as wf

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("plugins/*/README.md")),
]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def name(path):
    return str(path.relative_to(ROOT))


def python(*arguments, cwd=None):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    return subprocess.check_output(
        [sys.executable, *arguments], cwd=cwd, env=environment, text=True
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_python_blocks_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert python("-W", "error::RuntimeWarning", "page.py", cwd=tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/examples/*.py")), ids=name)
def test_examples_run_and_agree_with_their_references(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    variables = runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    if script.stem in ("paper", "gallery"):
        assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
    else:
        assert_near(variables["estimate"], variables["reference"])


def test_docstring_examples():
    modules = [
        importlib.import_module(m.name) for m in pkgutil.walk_packages(wf.__path__, "wedgeflow.")
    ]
    failed, attempted = np.sum(
        [tuple(doctest.testmod(m, extraglobs={"wf": wf, "np": np})) for m in modules], axis=0
    )
    assert failed == 0
    assert attempted > 15


def test_the_guide_quotes_the_template():
    quoted = tomllib.loads(*blocks(ROOT / "docs/extending.md", "toml"))
    template = tomllib.loads((ROOT / "plugins/wedgeflow-ou/pyproject.toml").read_text())
    assert quoted["build-system"] == template["build-system"]
    assert quoted["project"].items() <= template["project"].items()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for target, anchor in re.findall(r"(?<!\")\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower(), anchor


def test_the_command_reproduces_the_tables():
    rows = re.findall(r"\[(\S+), (\S+)\] +(\S+)", python("-m", "wedgeflow"))
    low, high, reference = np.array(rows, dtype=float).T
    assert len(rows) == 8
    assert np.all(np.abs((low + high) / 2 - reference) < 4.5 * (high - low) / 3.92 + 2e-4)


def test_the_benchmark_runs():
    assert "pairs a point" in python(ROOT / "tests/benchmarks/run.py", "density")
