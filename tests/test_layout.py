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
    "_special samples estimate",
    "termination solution score _payoff",
    "samplers",
    "steppers records",
    "processes",
    "schemes",
    "laws",
    "solvers",
    "registry",
    "law stationary_law",
    "_engine.planning",
    "_engine.stepping",
    "_engine.parallel",
    "_engine.estimation",
    "_engine",
    "simulation",
    "_contrast _released long_run",
    "__init__",
    "__main__ plot testing",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def layer(dotted):
    """The folder or file of the package that a name such as wedgeflow.laws.exit.WedgeExit is in."""
    parts = f"{dotted}.__init__".split(".")[1:]
    return ".".join(parts[:2]) if ".".join(parts[:2]) in RANK else parts[0]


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
        own = layer(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for name in imports(path):
            assert layer(name) == own or RANK[layer(name)] < RANK[own], f"{path} imports {name}"


def test_the_engine_tests_no_parts_class():
    """It may ask what kind of value it has, but a part must say for itself what it can do."""
    parts = wf.Domain, wf.Process, wf.Record, wf.Sampler, wf.Scheme, wf.Termination
    classes = {
        name for name, each in vars(wf).items() if inspect.isclass(each) and issubclass(each, parts)
    }
    for path in (ROOT / "wedgeflow/_engine").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in (
                "isinstance",
                "issubclass",
            ):
                assert not classes & set(re.findall(r"\w+", ast.unparse(node.args[1]))), path
            assert not (isinstance(node, ast.Name) and node.id == "overrides"), path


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
