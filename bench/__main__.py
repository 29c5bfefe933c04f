"""Every benchmark in turn, each in a process of its own."""

import subprocess
import sys

for name in ("peers", "step", "memory", "certify", "methods", "control_loop", "batch", "libraries", "tables"):
    print(f"\n# python -m bench.{name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"bench.{name}"], check=True)
