"""How often each method reaches a certified minimum from random controls, and at what cost."""

import argparse
import statistics
import sys

import numpy as np

import pantoja
from pantoja._descent.methods import NAMES
from problems.models import as_problem, dtoc2, quadrotor, swingup

from .timing import duration, hardware, pin_to_one_core, table, timed

PLANTS = {"swingup": (swingup, 200), "quadrotor": (quadrotor, 100), "dtoc2": (dtoc2, 50)}
METHODS = {name: {"method": name} for name in NAMES} | {
    "newton/shift": {"method": "newton", "options": {"shift": True}},
    "trust-region/stagewise": {"method": "trust-region", "options": {"stagewise": True}},
}
HEADER = ("Plant", "Method", "Certified", "False", "Median iterations", "Median time", "Median cost")


def measure(model, choice, starts):
    """Certified and false successes; then the medians over all starts, whether they succeed or not."""
    problem = as_problem(model)
    pantoja.solve(problem, model.u0, max_iterations=2, **choice)  # Compile outside the timing.
    certified, false, runs = 0, 0, []
    for seed in range(starts):
        u0 = np.random.default_rng(seed).standard_normal(model.u0.shape)
        seconds, result = timed(pantoja.solve, problem, u0, **choice)
        runs.append((result.iterations, seconds, result.cost))
        if result.success:
            certificate = result.certificate
            certified += bool(certificate.stationary and certificate.positive_definite)
            false += not certificate.stationary or certificate.positive_definite is False
    iterations, seconds, cost = map(statistics.median, zip(*runs, strict=True))
    return f"{certified}/{starts}", false, f"{iterations:g}", duration(seconds), f"{cost:.6g}"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=100, help="standard normal starts, seeded from 0 upward")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    options = parser.parse_args(arguments)
    if options.starts < 1:
        parser.error(f"--starts must be at least 1, but it is {options.starts}")
    rows = []
    for plant in options.plants:
        build, size = PLANTS[plant]
        for method in options.methods:
            rows.append((f"{plant}({size})", method, *measure(build(size), METHODS[method], options.starts)))
            print(*rows[-1], file=sys.stderr, flush=True)  # The whole table takes many minutes.
    print(hardware("numpy", "llvmlite"), table(HEADER, rows), sep="\n\n")


if __name__ == "__main__":
    pin_to_one_core()
    main()
