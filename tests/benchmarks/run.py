"""Print every speed and memory target beside its measured figure.

python tests/benchmarks/run.py [group ...]
"""

import platform
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from benchmarks.accuracy import accuracy
from benchmarks.peers import peers
from benchmarks.targets import GROUPS
from benchmarks.timing import pair_seconds

groups = {group.__name__: group for group in [*GROUPS, peers, accuracy]}
if unknown := set(sys.argv[1:]) - set(groups):
    sys.exit(f"Unknown {', '.join(unknown)}. The groups are: {', '.join(groups)}.")

print(f"Python {platform.python_version()}, NumPy {np.__version__}, {platform.machine()}")
print(f"One pair is {1e9 * pair_seconds():.1f} ns.\n")
for name in sys.argv[1:] or groups:
    for what, measured, relation, target in groups[name]():
        met = measured <= target if relation == "<=" else measured >= target
        print(
            f"{what:<50}{measured:>8.2f}  {relation} {target:<5g}{'' if met else 'MISSED'}",
            flush=True,
        )
