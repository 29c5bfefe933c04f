"""python -m bench.heuristics: switches each heuristic of the interior-point method off in turn, in a copy.

The constants are compiled into machine code, so each is changed as text, and measured in a process of its own.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.timing import table

ROOT = Path(__file__).parent.parent
_FUZZ = 800

SWITCHES = {
    "None": ("solver.py", "import", "import"),
    "Mehrotra's barrier": ("barrier/weight.py", "adaptive = state.pairs > 0", "adaptive = state.pairs < 0"),
    "Mehrotra's corrector": ("barrier/direction.py", "dual_alpha) < 0.99", "dual_alpha) < -1.0"),
    "Trial under feedback": ("barrier/search.py", "if state.controls or state.restoring:", "if state.controls < 0:"),
    "Second-order correction": ("barrier/search.py", "and alpha == first:", "and alpha > first:"),
    "Shift after a short step": ("barrier/search.py", "if fraction < 0.1:", "if fraction < 0.0:"),
    "Shift for an endless step": ("barrier/direction.py", "_ENDLESS = 1e4", "_ENDLESS = 1e300"),
    "Damped multipliers under a large shift": ("barrier/search.py", "_SHIFT = 100.0", "_SHIFT = 1e300"),
    "Limit on the violation's rise": ("barrier/merit.py", "= 1.0, 10.0", "= 1e4, 1e4"),
    "Limit on the cost's rise": ("barrier/search.py", "_DEARER = 100.0", "_DEARER = 1e200"),
    "Restoration at a huge shift": ("barrier/iteration.py", "shift > 1e6 *", "shift > 1e200 *"),
    "Adaptive dual regularisation": ("barrier/direction.py", "1e-5, 1e3", "1e-5, 1.0"),
    "First multipliers by least squares": ("solver.py", "< 1e3 * _FIT_DELTA", "< -1.0"),
    "Snapping to zero": ("snapping.py", "for level in _LEVELS", "for level in ()"),
    "Rescaling after a refusal": ("session.py", "_RESCALINGS = 20, 2", "_RESCALINGS = 20, 0"),
}


def measure():
    """The mean iterations on the classic tasks, their geometric mean from all starts, and the failures."""
    import numpy as np

    import pantoja
    from problems import more_tasks, plain, restatements, tasks
    from problems.fuzz.constrained import constrained_case

    def solves(check):
        try:
            check()
        except AssertionError:
            return False
        return True

    def ending(task):
        try:
            result = restatements.solved(task)
        except pantoja.NumericalError:  # The model cannot be run from a disturbed start.
            return False, 500
        return result.success, result.iterations

    built = [build() for build in (*tasks.TASKS, *more_tasks.MORE)]
    endings = [ending(start) for task in built for start in (task, *(more_tasks.disturbed(task, k) for k in range(3)))]
    small = [(task, restatements.solved(task)) for task in (tasks.brachistochrone(24), tasks.cartpole_track(24))]
    ways = restatements.origin, restatements.unrelated_control
    anew = [way(*pair, np.random.default_rng(seed)).task for pair in small for way in ways for seed in range(10)]
    with np.errstate(all="ignore"):
        fuzz = [constrained_case(seed).solve("auto")[0].success for seed in range(_FUZZ)]
    kinds = [ok for ok, _ in endings], fuzz, [ending(task)[0] for task in anew], list(map(solves, plain.CHECKS))
    classic = np.mean([n for _, n in endings[: 4 * len(tasks.TASKS) : 4]])
    return [
        f"{classic:.1f}",
        f"{np.exp(np.mean(np.log([max(n, 1) for _, n in endings]))):.1f}",
        *(kind.count(False) for kind in kinds),
    ]


def without(file, old, new):
    with tempfile.TemporaryDirectory() as folder:
        for package in "adtape", "checkpoint", "pantoja", "problems", "bench":
            shutil.copytree(ROOT / package, Path(folder, package))
        source = Path(folder, "pantoja", "_ipm", file)
        if old not in source.read_text():
            raise ValueError(f"{file} no longer has {old!r}")
        source.write_text(source.read_text().replace(old, new))
        script = "import json, bench.heuristics as h; print(json.dumps(h.measure()))"
        return json.loads(subprocess.run([sys.executable, "-c", script], cwd=folder, check=True, stdout=-1).stdout)


if __name__ == "__main__":
    header = "Switched off", "Classic", "All starts", "Failed starts", "Fuzz", "Restated", "Plain problems"
    chosen = [name for name in SWITCHES if not sys.argv[1:] or name in sys.argv[1:]]
    with ThreadPoolExecutor(2) as pool:
        print(table(header, list(pool.map(lambda name: (name, *without(*SWITCHES[name])), chosen))))
