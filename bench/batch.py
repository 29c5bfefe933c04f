"""`solve_many` on two cores, beside a plain loop on one, for swing-ups from random starts.

The time of `solve_many` includes starting its workers and their compilation. The loop is warm.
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
    work, seconds, results = f"{arguments.solves} solves of swingup({STAGES})", dict.fromkeys(ways, np.inf), {}
    for _ in range(arguments.repeats):
        for name, way in ways.items():
            taken, results[name] = timed(way)
            seconds[name] = min(seconds[name], taken)
        require_agreement(work, {name: [result.cost for result in results[name]] for name in ways}, 1e-10)

    rows = [(name, duration(seconds[name]), sum(result.success for result in results[name])) for name in ways]
    one, two = seconds.values()
    print(hardware("pantoja", "numpy", "numba", "loky"), work, table(("Way", "Time", "Converged"), rows), sep="\n\n")
    print(f"\n{target_table([Target(work, 'speed on two cores over one', one / two, 1.6)])}")


if __name__ == "__main__":
    main()
