"""Run every benchmark module, or those that are named, and print one Markdown table."""

import importlib
import pkgutil
import sys
from pathlib import Path

names = sys.argv[1:] or [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
print("| Work | Baseline | Ours | Baseline's | Ratio | Target |\n|---|---|---|---|---|---|")
for name in names:
    if name != "__main__":
        for row in getattr(importlib.import_module(f"benchmarks.{name}"), "run", tuple)():
            print(row, flush=True)
