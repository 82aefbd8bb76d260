"""Every example, Python block and docstring runs, and every link leads somewhere."""

import doctest
import functools
import importlib
import inspect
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
    *sorted(page for page in ROOT.glob("docs/**/*.md") if "_generated" not in page.parts),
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


def slow_but_for(stems, paths):
    return [
        pytest.param(p, marks=[pytest.mark.slow] * (p.stem not in stems), id=name(p)) for p in paths
    ]


@pytest.mark.parametrize(
    "page", slow_but_for({"rows"}, [page for page in PAGES if blocks(page, "python")])
)
def test_python_blocks_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert python(
        "-W", "error::RuntimeWarning", "-W", "error::UserWarning", "page.py", cwd=tmp_path
    )


@pytest.mark.parametrize(
    "script",
    slow_but_for(
        {"joint_default"},
        sorted(set(ROOT.glob("docs/examples/*.py")) - {ROOT / "docs/examples/race_trials.py"}),
    ),
)
def test_examples_run_and_agree_with_their_references(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    with plt.rc_context():
        variables = runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
    if script.stem not in ("paper", "gallery", "wedge", "sides", "parts"):
        estimate = variables["estimate"]
        bias = getattr(estimate, "residual_bias", 0)
        assert_near(estimate, variables["reference"], 2 * np.abs(bias))


def test_docstring_examples():
    modules = [
        importlib.import_module(m.name) for m in pkgutil.walk_packages(wf.__path__, "wedgeflow.")
    ]
    modules += [importlib.import_module("wedgeflow_ou")]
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
        if target.startswith("https://"):
            continue
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_command_reproduces_the_tables():
    rows = re.findall(r"\[(\S+), (\S+)\] +(\S+)", python("-m", "wedgeflow"))
    low, high, reference = np.array(rows, dtype=float).T
    assert len(rows) == 8
    assert np.all(np.abs((low + high) / 2 - reference) < 4.5 * (high - low) / 3.92 + 2e-4)


def test_the_command_has_a_version_and_ends_quietly_when_its_reader_does():
    command = [sys.executable, "-m", "wedgeflow"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as running:
        assert b"Brownian motion in a wedge" in running.stdout.readline()
        running.stdout.close()
        assert running.stderr.read() == b""
    assert python("-m", "wedgeflow", "--version") == f"wedgeflow {wf.__version__}\n"


def test_the_packages_share_one_version():
    for path in ROOT.glob("plugins/*/pyproject.toml"):
        project = tomllib.loads(path.read_text())["project"]
        assert project["version"] == wf.__version__
        assert f"wedgeflow>={wf.__version__.rsplit('.', 1)[0]}" in project["dependencies"]


def what_users_call():
    """Everything public but the parts of the extension API, whose guide is docs/extending.md."""
    reference = (ROOT / "docs/api.md").read_text("utf-8").split("## For extensions")[0]
    for dotted in sorted(set(re.findall(r"`wf\.([\w.]+)", reference)) - {"AccuracyWarning"}):
        value = functools.reduce(getattr, dotted.split("."), wf)
        yield dotted, value
        for key in vars(value) if inspect.isclass(value) else ():
            inherited = any(hasattr(base, key) for base in value.__bases__)
            if not (key.startswith("_") or inherited) and inspect.isroutine(getattr(value, key)):
                yield f"{dotted}.{key}", getattr(value, key)


def test_what_users_call_is_documented():
    faults = []
    for dotted, value in what_users_call():
        text = inspect.getdoc(value)
        parameters = set(inspect.signature(value).parameters) - {"self"}
        wanted = ["Examples"] + ["Returns"] * (not inspect.isclass(value))
        if dotted not in ("Samples", "Estimate", "Law", "Score"):  # users do not build these
            wanted += ["Parameters"] * bool(parameters) + sorted(parameters)
        faults += [f"{dotted}: {word}" for word in wanted if not re.search(rf"\b{word}\b", text)]
    assert not faults


@pytest.mark.slow
def test_the_benchmark_runs():
    assert "pairs a point" in python(ROOT / "tests/benchmarks/run.py", "density")
