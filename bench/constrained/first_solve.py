"""From a new process to a constrained answer, beside Fatrop + gcc in the form that compiles soonest, one stage mapped.

For both tools the clock starts with NumPy loaded. It covers importing the tool, setting up and one solve. pantoja's
sweeps are cached, and the peer's library is not.
"""

import argparse
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.first_step import write_bytecode
from bench.timing import Target, duration, hardware, pin_to_one_core, table, target_table, timed
from problems import answers

DEFAULT = ("cartpole_track", "goddard", "mass_chain")


def _task(name):
    from problems import tasks

    return getattr(tasks, name)()


def _pantoja(name):
    from bench.constrained import choosing

    return answers.from_result(choosing.solve(_task(name)))


def _fatrop(task):
    from bench.constrained.peer import MAPPED, Peer

    peer = Peer(task, "Fatrop", MAPPED, cached=False)
    peer.start_from(*answers.start(task))
    peer.solve()
    return peer.answer()


def in_this_process(tool, name, file):
    # The tasks import pantoja, for which the peer must not be charged.
    outcome = timed(_pantoja, name) if tool == "pantoja" else timed(_fatrop, _task(name))
    Path(file).write_bytes(pickle.dumps(outcome))


def measure(tool, task):
    """Seconds and the cost, or None for a failure."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "answer")
        code = f"from {__spec__.name} import in_this_process; in_this_process{tool, task.name, str(file)}"
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True, timeout=600)
        seconds, answer = pickle.loads(file.read_bytes())
    return (seconds, answer.cost) if answers.holds(task, answer) else None


def main():
    from bench.constrained import choosing

    parser = argparse.ArgumentParser(prog="python -m bench.constrained.first_solve", description=__doc__)
    arguments = choosing.parse(parser, DEFAULT)
    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite", "casadi"), end="\n\n", flush=True)
    write_bytecode()
    choosing.solve(_task("minimum_time"))  # This fills the cache of sweeps.
    rows, targets = [], []
    for task in arguments.tasks:
        ours, theirs = found = [measure(tool, task) for tool in ("pantoja", "Fatrop")]
        rows.append((task.name, *(f"{duration(each[0])}, cost {each[1]:.7g}" if each else "failed" for each in found)))
        if ours and theirs and abs(ours[1] / theirs[1] - 1) <= answers.NEAR:
            targets.append(Target(task.name, "times sooner than Fatrop + gcc", theirs[0] / ours[0], 10))
    print(table(("Import, set-up and solve", "pantoja", "Fatrop + gcc"), rows), target_table(targets), sep="\n\n")


if __name__ == "__main__":
    main()
