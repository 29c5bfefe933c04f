"""From an empty cache, the README's example twice and then the demo, here and at another commit.

Each tree runs its own example, and each run is a new process that is timed until it has ended.
"""

import argparse
import compileall
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.checkouts import PACKAGES, ROOT, checkout
from bench.timing import Target, duration, hardware, table, target_table, timed


def runs(tree, python):
    """The seconds of each."""
    for package in PACKAGES:  # As pip would.
        compileall.compile_dir(tree / package, quiet=1)
    example = re.search(r"```python\n(.*?)```", (tree / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "example.py")
        script.write_text(example + "assert result.success\n", encoding="utf-8")
        caches = dict.fromkeys(("PANTOJA_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), folder)
        environment = {**os.environ, "PYTHONPATH": str(tree), **caches}
        commands = [script], [script], ["-m", "pantoja", "demo"]
        return [timed(subprocess.check_output, [python, *each], cwd=folder, env=environment)[0] for each in commands]


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.first_answer", description=__doc__)
    parser.add_argument("commit", help="a commit, or the path of a checkout")
    parser.add_argument("--python", default=sys.executable, help="the interpreter that has that commit's dependencies")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        older, ours = runs(checkout(arguments.commit, folder), arguments.python), runs(ROOT, sys.executable)
    rows = [
        (name, *map(duration, (*each, sum(each)))) for name, each in ((arguments.commit, older), ("This tree", ours))
    ]
    print(hardware("llvmlite"), table(("Checkout", "Example", "Again", "Demo", "In all"), rows), sep="\n\n", end="\n\n")
    print(target_table([Target("All three", "time, over the other's", sum(ours) / sum(older), 0.25, at_most=True)]))


if __name__ == "__main__":
    main()
