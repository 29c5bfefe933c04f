"""`solve_many` on two cores, beside a plain loop on one, for swing-ups from random starts.

The loop is warm. The first call of `solve_many` includes starting its workers and their compilation.
"""

import argparse
import os

import numpy as np

import pantoja
from bench import plants
from bench.timing import Target, duration, hardware, require_agreement, table, target_table, timed

STAGES = 200


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.batch", description=__doc__)
    parser.add_argument("--solves", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if min(arguments.solves, arguments.repeats) < 1:
        parser.error("--solves and --repeats must be at least 1")
    os.environ["LOKY_MAX_CPU_COUNT"] = "2"

    problem = plants.as_problem(plants.build("swingup", STAGES))
    starts = list(np.random.default_rng(0).normal(0, 0.1, (arguments.solves, STAGES, 1)))
    pantoja.solve(problem, starts[0])
    ways = {
        "A loop, one core": lambda: [pantoja.solve(problem, start) for start in starts],
        "solve_many, two cores": lambda: pantoja.solve_many(problem, starts),
    }
    work, seconds, results = f"{arguments.solves} solves of swingup({STAGES})", {name: [] for name in ways}, {}
    for _ in range(arguments.repeats):
        for name, way in ways.items():
            taken, results[name] = timed(way)
            seconds[name].append(taken)
        require_agreement(work, {name: [result.cost for result in results[name]] for name in ways}, 1e-10)

    rows = [
        (name, duration(times[0]), duration(min(times)), sum(result.success for result in results[name]))
        for name, times in seconds.items()
    ]
    one, two = seconds.values()
    targets = [
        Target(work, "speed on two cores over one, first call", min(one) / two[0], 1.6),
        Target(work, "speed on two cores over one, best call", min(one) / min(two), 1.6),
    ]
    times = table(("Way", "First", "Best", "Converged"), rows)
    print(hardware("pantoja", "numpy", "llvmlite", "loky"), work, times, target_table(targets), sep="\n\n")


if __name__ == "__main__":
    main()
