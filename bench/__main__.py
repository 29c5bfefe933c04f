"""Every benchmark in turn, each in a process of its own."""

import subprocess
import sys

PLAIN = (
    "peers",
    "step",
    "memory",
    "certify",
    "methods",
    "batch",
    "libraries",
    "tables",
    "fuzz",
    "restatements",
    "heuristics",
    "hock_schittkowski",
)
CONSTRAINED = ("control_loop", "solves", "first_solve", "starts", "growth", "memory")

for name in (*PLAIN, *(f"constrained.{name}" for name in CONSTRAINED)):
    print(f"\n# python -m bench.{name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"bench.{name}"], check=True)
