"""The classes that the extension guides teach, so that tests run what a reader would copy."""

import ast
import re
from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np

import wedgeflow as wf

ROOT = Path(__file__).parents[2]


def classes(program):
    definitions = [node for node in ast.parse(program).body if isinstance(node, ast.ClassDef)]
    found = {"attrs": attrs, "np": np, "wf": wf, "__name__": __name__}
    exec(compile(ast.Module(definitions, []), "the guide", "exec"), found)
    return SimpleNamespace(**found)


_page = (ROOT / "docs/extending.md").read_text("utf-8")
GUIDE = classes("\n".join(re.findall(r"^```python\n(.*?)^```", _page, re.DOTALL | re.MULTILINE)))
V1, V2 = (
    classes((ROOT / "tests/released" / release / "extending.txt").read_text("utf-8"))
    for release in ("v1", "v2")
)
