"""From stating a continuous problem to its optimum, in a warm process, beside MAPTOR and YAPSS.

MAPTOR refines its mesh to 1e-6, as pantoja does, and starts from the quickest of a few first meshes. YAPSS keeps a mesh
that was chosen by hand: the quickest of those tried whose cost is within 3e-6. The rivals' guess is made beforehand.
"""

import argparse
from functools import partial
from statistics import geometric_mean

import pantoja
from problems import continuous, more_continuous

from .rivals.collocation import by_maptor, by_yapss, with_states
from .timing import Target, duration, hardware, interleaved, pin_to_one_core, table, target_table

# MAPTOR's first intervals and their degree, or None where it gave no answer in 15 s; YAPSS's intervals and points.
MESHES = {
    continuous.brachistochrone: ((4, 8), ([1] * 2, 4)),
    continuous.bryson_denham: ((3, 4), ([1] * 3, 3)),  # Both have a point at each corner.
    continuous.orbit_raising: ((10, 4), ([1] * 20, 4)),
    continuous.moon_lander: ((3, 4), ([1] * 50, 6)),
    more_continuous.regulator: ((3, 4), ([1], 6)),
    continuous.hanging_chain: (None, ([1], 10)),
}


def by_pantoja(case):
    problem, u0, states = case.arguments()
    result = pantoja.solve(problem, u0, states=states)
    if not result.success:
        raise SystemExit(f"{case.name}: {result.message}")
    return result.cost


def measure(build, repeats):
    """For each solver, the seconds and the relative error of the cost."""
    case, (first, chosen) = build(), MESHES[build]
    guessed = with_states(case)
    calls = {"pantoja": partial(by_pantoja, case), "YAPSS": partial(by_yapss, guessed, *chosen)}
    if first is not None:
        calls["MAPTOR"] = partial(by_maptor, guessed, *first, 1e-6)
    errors = {name: abs(call() / case.optimum - 1) for name, call in calls.items()}
    if not (errors["pantoja"] <= 3e-6 and all(error <= 1e-5 for error in errors.values())):
        raise SystemExit(f"{case.name}: a wrong answer has no time, and the errors are {errors}")
    return {name: (seconds, errors[name]) for name, seconds in interleaved(calls, repeats).items()}


def report(found):
    names = "pantoja", "MAPTOR", "YAPSS"
    rows = [
        [case, *(f"{duration(row[name][0])} ({row[name][1]:.0e})" if name in row else "no answer" for name in names)]
        for case, row in found.items()
    ]
    print(table(["Case, with the cost's error", *names], rows), end="\n\n")
    maptor, yapss = ([row[name][0] / row["pantoja"][0] for row in found.values() if name in row] for name in names[1:])
    targets = [
        Target(f"{len(maptor)} cases", "MAPTOR's time over ours, in the geometric mean", geometric_mean(maptor), 10),
        Target(f"{len(yapss)} cases", "YAPSS's time over ours, in the geometric mean", geometric_mean(yapss), 1),
        Target(f"{len(yapss)} cases", "YAPSS's time over ours, at the least", min(yapss), 1),
    ]
    print(target_table(targets))


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.continuous", description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite", "casadi", "maptor", "yapss"), end="\n\n", flush=True)
    report({build.__name__: measure(build, repeats) for build in MESHES})


if __name__ == "__main__":
    main()
