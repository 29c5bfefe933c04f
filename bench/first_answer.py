"""The README's example from an empty cache, here and in an older checkout: python -m bench.first_answer CHECKOUT

Each tree runs its own example three times, and each run is a new process that is timed until it has ended.
"""

import argparse
import compileall
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.timing import Target, duration, hardware, table, target_table, timed


def example(tree):
    return re.search(r"```python\n(.*?)```", (tree / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]


def runs(tree, count=3):
    """The seconds and the engine of each run."""
    for package in ("adtape", "checkpoint", "pantoja"):  # As pip would.
        compileall.compile_dir(tree / package, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "example.py")
        script.write_text(example(tree) + "assert result.success\nprint(result.stats.engine)\n", encoding="utf-8")
        environment = {**os.environ, "PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder}
        for _ in range(count):
            seconds, output = timed(subprocess.check_output, [sys.executable, script], cwd=folder, env=environment)
            yield seconds, output.split()[-1].decode()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="the tree to compare with")
    trees = {"Older": parser.parse_args().checkout.resolve(), "This": Path(__file__).resolve().parent.parent}
    print(hardware("numba"), end="\n\n")
    measured = {name: list(runs(tree)) for name, tree in trees.items()}
    rows = [(name, *(f"{duration(seconds)}, {engine}" for seconds, engine in each)) for name, each in measured.items()]
    print(table(("Checkout", "First run", "Second", "Third"), rows), end="\n\n")
    if any(engine != "native" for _, engine in measured["This"][1:]):
        raise SystemExit("a later run was not native")
    ratio = measured["Older"][0][0] / measured["This"][0][0]
    print(target_table([Target("The README's example, from an empty cache", "times sooner", ratio, 3)]))


if __name__ == "__main__":
    main()
