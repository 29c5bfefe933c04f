"""Models as people have them: dynamics that call `solve_ivp`, and the large stage of a multi-body car.

The car needs the `models` extra. Its first step is timed in new processes, here and in a checkout of the first release.
"""

import argparse
import importlib.util
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from bench import plants
from bench.checkouts import ROOT, checkout
from bench.timing import Target, duration, hardware, interleaved, require_agreement, table, target_table, timed
from problems.vehicle import car

RELEASE = "680314e"


def integrated_cartpole(stages=200, **options):
    """The swing-up, with SciPy's integrator in place of RK4."""
    from scipy.integrate import solve_ivp

    def rate(t, y, u):
        sine, cosine = np.sin(y[1]), np.cos(y[1])
        push = (u[0] + 0.1 * sine * (0.5 * y[3] ** 2 + 9.81 * cosine)) / (1.0 + 0.1 * sine**2)
        return [y[2], y[3], push, -(push * cosine + 9.81 * sine) / 0.5]

    plant = plants.build("swingup", stages)
    return plant._replace(step=lambda x, u: solve_ivp(rate, (0, 4 / stages), x, args=(u,), **options).y[:, -1])


def beside_a_rollout(repeats, **options):
    import pantoja

    plant = integrated_cartpole(**options)
    problem, work = (
        plants.as_problem(plant),
        f"cart-pole by solve_ivp({', '.join(f'{k}={v}' for k, v in options.items())})",
    )
    first = timed(pantoja.newton_step, problem, plant.u0, engine="native")[0]
    solving, result = timed(pantoja.solve, problem, plant.u0, engine="native")
    if not result.success:
        raise SystemExit(f"{work}: {result}")
    twin = pantoja.solve(plants.as_problem(plants.build("swingup", 200)), result.u)
    require_agreement(work, {"solve_ivp": result.cost, "RK4": twin.cost}, 1e-4)
    calls = {
        "newton_step": lambda: pantoja.newton_step(problem, result.u, engine="native"),
        "plain rollout": lambda: plants.rollout(plant, result.u),
    }
    seconds = interleaved(calls, repeats)
    times = {"first newton_step": first, f"solve, {result.iterations} iterations": solving, **seconds}
    ratio = seconds["newton_step"] / seconds["plain rollout"]
    rows = [(work, name, duration(taken)) for name, taken in times.items()]
    return rows, Target(work, "newton_step, in plain rollouts", ratio, 0.1, at_most=True)


def _first_step(tree, answer, warming):
    sys.path.insert(0, tree)
    import pantoja

    plant = plants.build("cartpole", 5)
    problem, u = (plants.as_problem(plant), plant.u0) if warming else car()
    seconds, step = timed(pantoja.newton_step, problem, u, engine="native")
    Path(answer).write_bytes(pickle.dumps((seconds, step.direction)))


def first_step_in(tree, folder, warming=False):
    """Seconds and the direction, with the packages of `tree`. Warming builds their sweeps and bytecode."""
    answer = Path(folder, "answer")
    script = f"from bench.libraries import _first_step; _first_step{str(tree), str(answer), warming}"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
    return pickle.loads(answer.read_bytes())


def beside_the_release(release, repeats):
    work = "multi-body car, 50 stages"
    with tempfile.TemporaryDirectory() as folder:
        checkouts = {"now": ROOT, RELEASE: checkout(release or RELEASE, folder)}
        for path in checkouts.values():
            first_step_in(path, folder, warming=True)
        rounds = [[first_step_in(path, folder) for path in checkouts.values()] for _ in range(repeats)]
    require_agreement(work, dict(zip(checkouts, (direction for _, direction in rounds[0]), strict=True)), 1e-7)
    seconds = dict(zip(checkouts, (min(taken for taken, _ in runs) for runs in zip(*rounds, strict=True)), strict=True))
    rows = [(work, f"first newton_step, {name}", duration(taken)) for name, taken in seconds.items()]
    return rows, Target(work, f"first step, over that of {RELEASE}", seconds["now"] / seconds[RELEASE], 0.25, True)


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.libraries", description=__doc__)
    parser.add_argument("--release", type=Path, help=f"a checkout of {RELEASE}; by default it is taken from git")
    parser.add_argument("--repeats", type=int, default=2, help="of the car's first step")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")

    parts = [beside_a_rollout(15), beside_a_rollout(15, rtol=1e-10, atol=1e-12)]
    if importlib.util.find_spec("vehiclemodels"):
        parts.append(beside_the_release(arguments.release, arguments.repeats))
    else:
        print("The car is left out, as commonroad-vehicle-models is not installed.\n")
    rows = [row for part, _ in parts for row in part]
    print(hardware("numpy", "scipy", "llvmlite"), table(("Work", "Call", "Time"), rows), sep="\n\n")
    print("\n" + target_table([target for _, target in parts]))


if __name__ == "__main__":
    main()
