"""A constrained solve within a budget; an iteration's time and memory by stages; and memory over many control steps."""

import argparse
from functools import partial

import numpy as np

from bench.constrained import choosing
from bench.counting import traced_peak
from bench.memory import peaks, resident
from bench.timing import Target, duration, hardware, interleaved, pin_to_one_core, table, target_table, timed
from problems import answers, loops
from problems.loops import Ours
from problems.tasks import quadrotor_obstacles

BUDGET = 4_000_000
ARRAYS = 12  # Of N (q + p + m) numbers, which the iterate may take besides the budget.
FEW, MORE = 2, 6  # Iterations.


def budget(arguments):
    task = quadrotor_obstacles(arguments.budget_stages)
    (N, p), q, m = task.u0.shape, len(task.x0), len(task.path[0][1])
    work, array = f"{task.name}({N}), 4MB", 8 * N * (q + p + m)
    solve = partial(choosing.solve, task, max_iterations=arguments.cut_short or 2000)
    calls = {"4MB": partial(solve, memory=BUDGET), "None": solve}
    rows, seconds, costs = [], {}, {}
    for name, call in calls.items():
        call(max_iterations=1)
        seconds[name], result = timed(call)
        if not arguments.cut_short and not answers.holds(task, answers.from_result(result)):
            raise SystemExit(f"{task.name}({N}) with a budget of {name} was not solved: {result.message}")
        costs[name] = result.cost
        rows.append((name, duration(seconds[name]), result.iterations, f"{result.cost:.12g}"))
    print(table(("Budget", "Time", "Iterations", "Cost"), rows), end="\n\n", flush=True)
    for tool, peak in zip(("tracemalloc", "memory_profiler"), peaks(calls["4MB"])[1:], strict=True):
        yield Target(
            work, f"arrays beyond the budget, of {peak / 1e6:.1f} MB by {tool}", (peak - BUDGET) / array, ARRAYS, True
        )
    yield Target(work, "cost's relative difference", abs(costs["4MB"] / costs["None"] - 1), 1e-8, True)
    yield Target(work, "time / that with no budget", seconds["4MB"] / seconds["None"], 3, True)


def _iteration(stages):
    """Seconds and peak bytes for each stage. The difference of two short solves leaves the set-up out of the time."""
    solve = partial(choosing.solve, quadrotor_obstacles(stages))
    calls = {count: partial(solve, max_iterations=count) for count in (FEW, MORE)}
    calls[FEW]()
    result, peak = traced_peak(calls[MORE])
    if result.iterations != MORE:
        raise SystemExit(f"quadrotor_obstacles({stages}) ended after {result.iterations} iterations: {result.message}")
    seconds = interleaved(calls, int(np.clip(30_000 // stages, 2, 15)))
    return (seconds[MORE] - seconds[FEW]) / (MORE - FEW) / stages, peak / stages


def linear(arguments):
    found = {10**power: _iteration(10**power) for power in range(2, arguments.power + 1)}
    rows = [(stages, duration(seconds), f"{peak:.0f}") for stages, (seconds, peak) in found.items()]
    print(table(("Stages", "An iteration's time for each", "Bytes for each"), rows), end="\n\n", flush=True)
    for name, figures in zip(("time", "memory"), np.transpose(list(found.values())), strict=True):
        growth = np.max(figures / np.minimum.accumulate(figures))
        yield Target(f"10² to {max(found):,} stages", f"growth in {name} for each stage", growth, 2, True)


def steps(arguments):
    loop, random, warm = loops.carry(), np.random.default_rng(0), 1000
    ours, failures = Ours(loop.task), 0
    for i in range(warm + arguments.steps):
        if i == warm:
            before = resident()
        if i % loop.period == 0:
            x = loop.task.x0
        ours.solve(x)
        failures += not ours.result.success
        x = ours.result.x[1] + random.normal(0, loop.noise)
    work = f"{arguments.steps:,} controller steps"
    yield Target(work, "growth in resident MB", (resident() - before) / 1e6, 1, True)
    yield Target(work, "failures", failures, 0, True)


def main():
    parts = {part.__name__: part for part in (budget, linear, steps)}
    parser = argparse.ArgumentParser(prog="python -m bench.constrained.growth", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default all: {', '.join(parts)}")
    parser.add_argument("--budget-stages", type=int, default=20_000)
    parser.add_argument("--cut-short", type=int, metavar="ITERATIONS", help="end the budget's solves early")
    parser.add_argument("--power", type=int, default=5, choices=range(3, 7), help="go up to 10 ** POWER stages")
    parser.add_argument("--steps", type=int, default=100_000)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is named {min(unknown)!r}; the parts are {', '.join(parts)}")
    if min(arguments.budget_stages, arguments.steps) < 1:
        parser.error("every count must be at least 1")
    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite"), end="\n\n", flush=True)
    print(target_table([target for name in arguments.parts or parts for target in parts[name](arguments)]))


if __name__ == "__main__":
    main()
