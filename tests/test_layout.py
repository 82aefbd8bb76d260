"""Imports run one way, and the public surface is the documented one."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import wedgeflow as wf

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_base",
    "domains",
    "processes",
    "samples termination estimate",
    "laws",
    "samplers",
    "records",
    "schemes",
    "_running",
    "registry",
    "_choice",
    "simulation",
    "_contrast",
    "__init__",
    "__main__ plot testing",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}
UPWARDS = {("processes", "base.py"): {"wedgeflow.schemes.exact.Exact"}}  # laws must ask about it


def imports(path):
    """The dotted names of what a file imports from wedgeflow."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (
                prefix + a.name
                for a in node.names
                if (prefix + a.name).split(".")[0] == "wedgeflow"
            )


def test_imports_run_one_way():
    for path in (ROOT / "wedgeflow").rglob("*.py"):
        layer = path.relative_to(ROOT / "wedgeflow").parts[0].removesuffix(".py")
        for name in set(imports(path)) - UPWARDS.get(path.parts[-2:], set()):
            assert RANK[f"{name}.__init__".split(".")[1]] <= RANK[layer], f"{path} imports {name}"


@pytest.mark.parametrize("plugin", sorted(ROOT.glob("plugins/*/wedgeflow_*")), ids=lambda p: p.name)
def test_plugins_use_only_public_names(plugin):
    paths = list(plugin.rglob("*.py"))
    assert {name for path in paths for name in imports(path)} == {"wedgeflow"}
    used = re.findall(r"\bwf\.(\w+)", "".join(path.read_text("utf-8") for path in paths))
    assert set(used) <= set(wf.__all__)


def test_the_api_reference_lists_exactly_the_public_names():
    listed = set(re.findall(r"`wf\.([\w.]+)", (ROOT / "docs/api.md").read_text("utf-8")))
    modules = ("laws", "registry", "plot", "testing")
    public = {f"{module}.{name}" for module in modules for name in getattr(wf, module).__all__}
    assert listed == public | set(wf.__all__) - set(modules)


@pytest.mark.parametrize("name", [name for name in wf.__all__ if name != "AccuracyWarning"])
def test_signatures_print_short(name):
    value = getattr(wf, name)
    members = [member for key, member in inspect.getmembers(value) if not key.startswith("_")]
    for function in [value, *filter(inspect.isfunction, members)]:
        assert not callable(function) or len(str(inspect.signature(function))) < 400
