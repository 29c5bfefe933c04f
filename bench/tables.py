"""A Newton step of a model that reads `reference[i]`, beside the same model with the reference as its data."""

import argparse

import numpy as np

import pantoja
from bench.timing import Target, duration, hardware, interleaved, require_agreement, table, target_table


def tracking(wanted, **data):
    def swing(x, u):
        return x + 0.05 * np.array([x[1], u[0] - np.sin(x[0])])

    return pantoja.Problem(swing, [0.5, 0.0], lambda x, u, stage: (x[0] - wanted(stage)) ** 2 + 0.1 * u @ u, **data)


def measure(stages, repeats):
    reference = np.sin(0.05 * np.arange(stages))
    problems = {"data": tracking(lambda value: value, data=reference), "reference[i]": tracking(lambda i: reference[i])}
    calls = {
        name: lambda problem=problem: pantoja.newton_step(problem, np.zeros(stages), engine="native").direction
        for name, problem in problems.items()
    }
    require_agreement("tracking", {name: call() for name, call in calls.items()}, 1e-9)
    return interleaved(calls, repeats)


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.tables", description=__doc__)
    parser.add_argument("--stages", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    if min(vars(arguments).values()) < 1:
        parser.error("every count must be at least 1")

    seconds = measure(arguments.stages, arguments.repeats)
    ratio = seconds["reference[i]"] / seconds["data"]
    rows = [(name, duration(time)) for name, time in seconds.items()]
    print(hardware("numpy", "llvmlite"), table(("Model", "Step"), rows), sep="\n\n")
    print("\n" + target_table([Target(f"tracking({arguments.stages})", "reference[i] / data", ratio, 1.5, True)]))


if __name__ == "__main__":
    main()
