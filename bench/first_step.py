"""The time to a first Newton step in a new process.

For both tools the clock starts with NumPy and the model loaded. It covers importing the tool, setting up and one step.
"""

import compileall
import importlib.util
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from bench import plants
from bench.timing import timed


def _pantoja(plant):
    import pantoja

    step = pantoja.newton_step(plants.as_problem(plant), plant.u0, engine="native")
    if not step.stats.compilations:
        raise SystemExit(f"pantoja compiled nothing for {plant.name}, so this was not its first step on that model")
    return step.direction


def _casadi(plant):
    from bench.rivals import casadi_step

    return casadi_step.prepare(plant)(plant.x0, plant.u0)


TOOLS = {"CasADi + gcc": _casadi, "pantoja": _pantoja}


def write_bytecode():
    """pip leaves bytecode for what it installs, as it has for the peer. A checkout may have none yet."""
    for package in ("adtape", "checkpoint", "pantoja"):
        compileall.compile_dir(Path(importlib.util.find_spec(package).origin).parent, quiet=1)


def measure(tool, name, stages):
    """Seconds and the direction."""
    write_bytecode()
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer")
        command = [sys.executable, "-m", "bench.first_step", tool, name, str(stages), answer]
        subprocess.run(command, cwd=Path(__file__).parent.parent, check=True)
        return pickle.loads(answer.read_bytes())


if __name__ == "__main__":
    tool, name, stages, answer = sys.argv[1:]
    Path(answer).write_bytes(pickle.dumps(timed(TOOLS[tool], plants.build(name, int(stages)))))
