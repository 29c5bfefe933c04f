"""Benchmarks of constrained problems. Run each from the repository's root as `python -m bench.constrained.NAME`."""

import sys
from pathlib import Path

# The tasks are the test suite's own.
sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))
