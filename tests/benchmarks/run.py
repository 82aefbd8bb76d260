"""Print every speed and memory target beside its measured figure.

    python tests/benchmarks/run.py [group ...]

Each module here lists its ``GROUPS``: functions that yield (what, measured, relation, target).
"""

import importlib
import pkgutil
import platform
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

import benchmarks
from benchmarks.timing import pair_seconds

names = [each.name for each in pkgutil.iter_modules(benchmarks.__path__) if each.name != "run"]
modules = [importlib.import_module(f"benchmarks.{name}") for name in names]
groups = {group.__name__: group for each in modules for group in getattr(each, "GROUPS", [])}
if unknown := set(sys.argv[1:]) - set(groups):
    sys.exit(f"Unknown {', '.join(unknown)}. The groups are: {', '.join(groups)}.")

print(f"Python {platform.python_version()}, NumPy {np.__version__}, {platform.machine()}")
print(f"One pair is {1e9 * pair_seconds():.1f} ns.\n")
for name in sys.argv[1:] or groups:
    for what, measured, relation, target in groups[name]():
        met = measured <= target if relation == "<=" else measured >= target
        verdict = "" if met else "MISSED"
        print(f"{what:<62}{measured:>11.3g}  {relation} {target:<8g}{verdict}", flush=True)
