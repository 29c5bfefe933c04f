"""Compares the iteration histories of the shared tasks, the plants and the fuzz problems with those of another commit.

A change that only moves code must leave every history identical. With --rounding, statuses and costs must agree, and
the counts of iterations nearly so. Exits with 1 if anything differs by more.
"""

import argparse
import json
import math
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from bench.checkouts import ROOT, checkout, run_with

_COST, _ITERATIONS = 1e-6, 0.2  # relative differences that rounding may cause


def solves(fuzz):
    """Names, and calls that each give a result."""
    import pantoja
    from problems import models, tasks
    from problems.fuzz.cases import case_of
    from problems.fuzz.constrained import constrained_case

    solve = partial(pantoja.solve, engine="native")
    for build in (*tasks.TASKS, *tasks.INFEASIBLE):
        task = build()
        yield task.name, partial(solve, tasks.as_problem(task), task.u0, states=task.x_guess)
    for plant in models.cartpole(200), models.swingup(200), models.quadrotor(100), models.rod(50), models.dtoc2(50):
        problem = models.as_problem(plant)
        for method in "auto", "interior", "newton", "trust-region", "ddp":
            yield f"{plant.name}, {method}", partial(solve, problem, plant.u0, method=method, max_iterations=100)
        yield f"{plant.name}, bounded", partial(solve, models.as_problem(plant, bounds=(-2, 2)), plant.u0)
    task = tasks.van_der_pol(2000)
    yield "van_der_pol, in 600kB", partial(solve, tasks.as_problem(task), task.u0, memory="600kB")
    plant = models.cartpole(5000)
    yield "cartpole, in 400kB", partial(solve, models.as_problem(plant), plant.u0, memory="400kB")
    for seed in range(fuzz):
        case = case_of(seed)
        yield f"fuzz {seed}", partial(solve, case.problem(), case.v0 * case.units[1], method=case.method)
        yield f"constrained fuzz {seed}", lambda seed=seed: constrained_case(seed).solve("native")[0]


def write_histories(path, fuzz):
    found = {}
    for name, call in solves(fuzz):
        with np.errstate(all="ignore"):
            result = call()
            verdict = repr(result.certificate)
        history = [[repr(float(number)) for number in vars(entry).values()] for entry in result.history]
        found[name] = {"status": str(result.status), "cost": result.cost, "verdict": verdict, "history": history}
    Path(path).write_text(json.dumps(found))


def difference(old, new, rounding):
    """In words, or None if there is none that counts."""
    for key in "status", "verdict":
        if old[key] != new[key]:
            return f"{old[key]} became {new[key]}"
    before, after = len(old["history"]) - 1, len(new["history"]) - 1
    if not rounding:
        pairs = enumerate(zip(old["history"], new["history"], strict=False))
        first = next((k for k, (a, b) in pairs if a != b), None if before == after else min(before, after) + 1)
        return None if first is None else f"the histories part at iteration {first}, of {before} and {after}"
    start = abs(float(old["history"][0][1]))
    if old["status"] == "converged" and not math.isclose(old["cost"], new["cost"], rel_tol=_COST, abs_tol=1e-9 * start):
        return f"the cost {old['cost']:.9g} became {new['cost']:.9g}"
    return f"{before} iterations became {after}" if abs(after - before) > 1 + _ITERATIONS * before else None


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.replay", description=__doc__)
    parser.add_argument("commit", help="a commit, or the path of a checkout")
    parser.add_argument("--python", default=sys.executable, help="the interpreter that has that commit's dependencies")
    parser.add_argument("--fuzz", type=int, default=200, help="seeds of each of the two kinds")
    parser.add_argument("--rounding", action="store_true", help="allow what another order of operations may cause")
    parser.add_argument("--keep", type=Path, help="a file for that commit's histories, which later runs read")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:

        def histories(tree, python, path):
            if not path.exists():
                run_with(tree, python, f"import bench.replay as r; r.write_histories({str(path)!r}, {arguments.fuzz})")
            return json.loads(path.read_text())

        old = histories(checkout(arguments.commit, folder), arguments.python, arguments.keep or Path(folder, "old"))
        new = histories(ROOT, sys.executable, Path(folder, "new"))
    differences = {name: difference(old[name], new[name], arguments.rounding) for name in new}
    changed = [f"{name}: {text}" for name, text in differences.items() if text]
    print(*changed, f"{len(changed)} of {len(new)} solves differ from {arguments.commit}", sep="\n")
    return int(bool(changed))


if __name__ == "__main__":
    sys.exit(main())
