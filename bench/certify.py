"""What a certificate costs beside a Newton step, and a million stages within a small budget."""

import argparse
import tracemalloc

import pantoja
from bench import plants
from bench.timing import Target, duration, hardware, interleaved, table, target_table, timed

BUDGET = 4_000_000


def at_optimum(name, stages):
    plant = plants.build(name, stages)
    problem = plants.as_problem(plant)
    return problem, pantoja.solve(problem, plant.u0).u


def certified(problem, u, **options):
    certificate = pantoja.certify(problem, u, **options)
    if not (certificate.positive_definite and certificate.stationary):
        raise SystemExit(f"the optimum was not certified, so there is nothing to time:\n{certificate}")
    return certificate


def beside_a_step(stages, repeats):
    problem, u = at_optimum("cartpole", stages)
    calls = {
        "newton_step": lambda: pantoja.newton_step(problem, u),
        "certify": lambda: certified(problem, u),
        "smallest_eigenvalue": lambda: pantoja.smallest_eigenvalue(problem, u),
    }
    seconds, work = interleaved(calls, repeats), f"cartpole({stages})"
    ratio = seconds["certify"] / seconds["newton_step"]
    rows = [(work, name, duration(taken)) for name, taken in seconds.items()]
    return rows, Target(work, "certify, in Newton steps", ratio, 1.5, at_most=True)


def within_a_budget(stages):
    problem, u = at_optimum("cartpole", stages)
    certified(problem, u, memory=BUDGET)
    seconds, work = timed(certified, problem, u, memory=BUDGET)[0], f"cartpole({stages})"
    tracemalloc.start()
    certified(problem, u, memory=BUDGET)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row = work, 'certify, memory="4MB"', duration(seconds)
    return row, Target(work, "peak MB, by tracemalloc", peak / 1e6, BUDGET / 1e6, at_most=True)


def proof(name, stages):
    seconds, certificate = timed(certified, *at_optimum(name, stages), rigorous=True)
    return f"{name}({stages})", f"certify, rigorous at {certificate.precision} bits", duration(seconds)


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.certify", description=__doc__)
    parser.add_argument("--stages", type=int, default=50_000)
    parser.add_argument("--long-stages", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    if min(vars(arguments).values()) < 1:
        parser.error("every count must be at least 1")

    rows, speed = beside_a_step(arguments.stages, arguments.repeats)
    row, memory = within_a_budget(arguments.long_stages)
    rows += [row, proof("swingup", 200), proof("cartpole", 1000)]
    print(hardware("numpy", "llvmlite", "python-flint"), table(("Work", "Call", "Time"), rows), sep="\n\n")
    print("\n" + target_table([speed, memory]))


if __name__ == "__main__":
    main()
