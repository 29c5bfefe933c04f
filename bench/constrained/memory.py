"""A budget on a problem with constraints, as tracemalloc and the operating system see it."""

from functools import partial

import numpy as np

import pantoja
from bench.memory import COLUMNS, measure
from bench.timing import Target, hardware, interleaved, pin_to_one_core, table, target_table
from problems import tasks


def budgets(stages=20_000):
    """The iterate may stay whole, in twelve numbers for each state, control and constraint's row at each stage."""
    task, rows, work = tasks.quadrotor_obstacles(stages), [], f"quadrotor_obstacles({stages:,}), 4MB"
    problem = tasks.as_problem(task)
    iterate = 12 * 8 * stages * (len(task.x0) + task.u0.shape[1] + len(task.path[0][1]))
    stored = partial(pantoja.solve, problem, task.u0 + 0.0, states=task.x_guess)
    small = partial(stored, memory="4MB")

    result, used = measure(f"solve {work}", small, 0, rows)
    difference = abs(result.cost / stored().cost - 1) if result.success else np.inf
    seconds = interleaved({"stored": stored, "small": small}, 3)
    targets = [
        Target(f"solve {work}", "MB, with the iterate", used / 1e6, 4 + iterate / 1e6, True),
        Target(f"solve {work}", "cost's relative difference", difference, 1e-12, True),
        Target(f"solve {work}", "time / store-all's", seconds["small"] / seconds["stored"], 3, True),
    ]
    certify = partial(pantoja.certify, problem, result.u, states=result.x, memory="4MB")
    certificate, used = measure(f"certify {work}", certify, 0, rows)
    if not (certificate.stationary and certificate.positive_definite):
        raise SystemExit(f"{work}: {certificate}")
    targets.append(Target(f"certify {work}", "MB, with the iterate", used / 1e6, 4 + iterate / 1e6, True))
    print(f"The iterate may take {iterate / 1e6:.1f} MB, which the tools see and the own count leaves out.")
    print(table(COLUMNS, rows), end="\n\n")
    return targets


def main():
    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite"), end="\n\n")
    print(target_table(budgets()))


if __name__ == "__main__":
    main()
