"""Budgets, as tracemalloc and the operating system see them; time against memory; and memory over many calls."""

import argparse
import ctypes
import gc
from functools import partial
from pathlib import Path

import numpy as np
from memory_profiler import memory_usage

import checkpoint
import pantoja
from bench import plants
from bench.counting import stage_counts, traced_peak
from bench.timing import (
    Target,
    duration,
    hardware,
    interleaved,
    pin_to_one_core,
    require_agreement,
    table,
    target_table,
)

PLOT = Path(__file__).parents[1] / "docs" / "time-against-memory.png"
MILLION = 1_000_000
COLUMNS = "Work", "Schedule", "Own count, MB", "tracemalloc, MB", "memory_profiler, MB"


def resident():
    """Bytes, after handing freed memory back where the C library can, so that reusing it does not hide growth."""
    gc.collect()
    getattr(ctypes.CDLL(None), "malloc_trim", lambda pad: None)(0)
    return memory_usage(-1, interval=0.01, timeout=0.02, max_usage=True) * 2**20


def peaks(call):
    """The call's answer, and its peak bytes by tracemalloc and, in a second call, by memory_profiler."""
    answer, traced = traced_peak(call)
    before = resident()
    return answer, traced, memory_usage(call, interval=0.005, max_usage=True, max_iterations=1) * 2**20 - before


def measure(work, call, outside, rows):
    """Working storage by both tools: the peak, less the bytes that a budget does not cover."""
    call()
    answer, traced, profiled = peaks(call)
    figures = answer.stats.peak_bytes, traced - outside, profiled - outside
    rows.append((work, answer.stats.schedule, *(f"{max(figure, 0) / 1e6:.2f}" for figure in figures)))
    return answer, max(figures[1:])


def _step(plant, **options):
    # Zeros that were never written take no resident memory until they are read.
    return partial(pantoja.newton_step, plants.as_problem(plant), plant.u0 + 0.0, **options)


def budgets():
    rows, targets = [], []
    quadrotor, rod = plants.build("quadrotor", MILLION), plants.build("rod", 5000, cells=200)
    stored, small = _step(quadrotor, shift=1, schedule=checkpoint.StoreAll()), _step(quadrotor, shift=1, memory="4MB")
    results = 2 * quadrotor.u0.nbytes

    step, used = measure("quadrotor(10⁶), 4MB", small, results, rows)
    everything = stored()
    require_agreement("4MB", {"stored": everything.direction, "budget": step.direction}, 1e-12)
    seconds = interleaved({"stored": stored, "small": small}, 3)
    targets.append(Target("quadrotor(10⁶), 4MB", "MB", used / 1e6, 4, True))
    targets.append(Target("quadrotor(10⁶), 4MB", "time / store-all's", seconds["small"] / seconds["stored"], 2.5, True))

    _, used = measure("rod(5000, cells=200), 8MB", _step(rod, memory="8MB"), 2 * rod.u0.nbytes, rows)
    targets.append(Target("rod(5000, cells=200), 8MB", "MB", used / 1e6, 8, True))

    step, used = measure("quadrotor(10⁶)", _step(quadrotor, shift=1, schedule=checkpoint.SquareRoot()), results, rows)
    counts = stage_counts(quadrotor)
    q, p, W = counts[:3]
    bound = 8 * (2 * (p + q + 2) * W + (p + q + 2) * (q + 1) * MILLION**0.5)
    targets.append(Target("SquareRoot", "storage / Proposition 5.2's", used / bound, 1.25, True))
    operations = counts.per_stage(step.stats, MILLION) / ((12 * (p + q) + 15) * W + 2 * counts.matrix_bound)
    targets.append(Target("SquareRoot", "operations / Proposition 5.2's", operations, 1, True))

    shorter = plants.build("quadrotor", 100_000)
    for levels in (1, 2, 3, 4):
        evaluations = _step(shorter, shift=1, schedule=checkpoint.MultiLevel(levels))().stats.stage_evaluations
        ratio = evaluations / _step(shorter, shift=1)().stats.stage_evaluations
        targets.append(Target(f"MultiLevel({levels})", "stage evaluations / store-all's", ratio, levels + 1, True))

    solve = partial(pantoja.solve, plants.as_problem(shorter), shorter.u0 + 0.0)
    result, used = measure("solve quadrotor(10⁵), 2MB", partial(solve, memory="2MB"), 0, rows)
    arrays = (used - 2e6) / shorter.u0.nbytes
    targets.append(Target("solve quadrotor(10⁵), 2MB", "arrays the size of u beyond the budget", arrays, 6, True))
    targets.append(
        Target(
            "solve quadrotor(10⁵), 2MB", "cost's relative difference", abs(result.cost / solve().cost - 1), 1e-12, True
        )
    )
    print(table(COLUMNS, rows), end="\n\n")
    return targets


def many_calls():
    """Resident memory should stop growing once the caches are full."""
    plant, gain = plants.build("cartpole", 20), [1.0]
    problem = pantoja.Problem(lambda x, u: plant.step(x, gain[0] * u), plant.x0, plant.cost, plant.final)

    def with_new_constant(k):
        gain[0] = 1 + 1e-5 * k
        pantoja.newton_step(problem, plant.u0)

    def with_new_model(k):
        def step(x, u):
            for bit in f"{k + 512:b}":
                x = (np.sin if bit == "1" else np.tanh)(x) + u
            return x

        pantoja.newton_step(pantoja.Problem(step, plant.x0, plant.cost, plant.final), plant.u0)

    targets = []
    for work, call, warm, count in (
        ("10,000 changes of a constant", with_new_constant, 200, 10_000),
        ("300 models", with_new_model, 100, 300),
    ):
        for k in range(warm + count):
            if k == warm:
                before = resident()
            call(k)
        targets.append(Target(work, "growth in resident MB", (resident() - before) / 1e6, 5, True))
    return targets


def plot():
    import matplotlib.pyplot as plt

    plant = plants.build("quadrotor", MILLION)
    named = [checkpoint.StoreAll(), checkpoint.SquareRoot(), checkpoint.MultiLevel(2), checkpoint.MultiLevel(3)]
    options = [{"schedule": schedule} for schedule in named]
    options += [
        {"memory": size} for size in (0.42e6, 0.5e6, 0.7e6, 1e6, 2e6, 4e6, 16e6, 64e6, 256e6, 512e6, 800e6, 2e9)
    ]
    calls = {str(option): _step(plant, shift=1, **option) for option in options}
    points = []
    for name, seconds in interleaved(calls, 3).items():
        points.append(((traced_peak(calls[name])[1] - 2 * plant.u0.nbytes) / 1e6, seconds))
        print(name, f"{points[-1][0]:.2f} MB", duration(seconds), flush=True)
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    axes.plot(*zip(*points[len(named) :], strict=True), "o-", label="chosen by memory=")
    axes.plot(*zip(*points[: len(named)], strict=True), "s", label="named schedules")
    for schedule, point in zip(named, points, strict=False):
        offset, side = ((4, -22), "right") if point[0] > 1 else ((8, -3), "left")
        axes.annotate(repr(schedule), point, offset, textcoords="offset points", ha=side)
    axes.set(xscale="log", xlabel="working storage, MB", ylabel="seconds", ylim=(0, None))
    axes.set_title("One Newton step on a quadrotor with a million stages")
    axes.legend()
    figure.savefig(PLOT, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", action="store_true", help=f"draw {PLOT.name} in docs, and nothing else")
    arguments = parser.parse_args()
    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite"), end="\n\n")
    if arguments.plot:
        plot()
    else:
        print(target_table(budgets() + many_calls()))


if __name__ == "__main__":
    main()
