"""The Newton step beside a plain rollout and Proposition 4.2, as the sizes grow, and as people write."""

import math
from functools import partial

import numpy as np

import pantoja
from bench import plants
from bench.counting import stage_counts, traced_peak
from bench.timing import Target, duration, hardware, interleaved, pin_to_one_core, table, target_table, timed


def _step(plant, **options):
    call = partial(pantoja.newton_step, plants.as_problem(plant), plant.u0, engine="native", **options)
    call()
    return call


def _working_bytes(call):
    step, peak = traced_peak(call)
    return step, peak - step.direction.nbytes - step.gradient.nbytes


def against_a_rollout():
    targets, rows = [], []
    for name, stages in (("cartpole", 50_000), ("quadrotor", 10_000)):
        work, plant = f"{name}({stages})", plants.build(name, stages)
        calls = {"step": _step(plant), "longer": _step(plants.build(name, 10 * stages))}
        seconds = interleaved(calls) | interleaved({"rollout": partial(plants.rollout, plant, plant.u0)}, 2)
        targets.append(Target(work, "step / NumPy rollout", seconds["step"] / seconds["rollout"], 0.2, True))
        targets.append(Target(work, "time for 10 times the stages", seconds["longer"] / seconds["step"], 12, True))
        step, working = _working_bytes(calls["step"])
        counts = stage_counts(plant)
        q, p, W = counts[:3]
        operations = counts.per_stage(step.stats, stages), 6 * (p + q + 1) * W + counts.matrix_bound
        storage = working / 8 / stages, (q + 1) * (2 * p + q) + 2 * (p + q + 2) * W / stages
        rows.append((work, W, *(f"{figure:.0f}" for figure in (*operations, *storage))))
    print(table(("For each stage", "W", "Operations", "Bound", "Doubles stored", "Bound"), rows), end="\n\n")
    return targets


def handwritten_cartpole(stages, h=0.02):
    """The same cart-pole with `math`, `np.zeros`, friction that depends on the direction, and a reference in `data`."""

    def rate(x, u, friction):
        s, c, spin = math.sin(x[1]), math.cos(x[1]), x[3]
        out = np.zeros(4)
        out[0], out[1] = x[2], spin
        out[2] = (u[0] - friction * x[2] + 0.1 * s * (0.5 * spin * spin + 9.81 * c)) / (1.0 + 0.1 * s * s)
        out[3] = -(out[2] * c + 9.81 * s) / 0.5
        return out

    def step(x, u):
        friction = 0.001 if x[2] > 0 else 0.002
        k1 = rate(x, u, friction)
        k2 = rate(x + h / 2 * k1, u, friction)
        k3 = rate(x + h / 2 * k2, u, friction)
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3, u, friction))

    def cost(x, u, reference):
        return h * ((x[0] - reference) ** 2 + x[1:] @ x[1:] + 0.1 * u[0] ** 2)

    reference = 0.1 * np.sin(0.01 * np.arange(stages))
    return pantoja.Problem(step, [0.2, 0.02, 0.0, 0.0], cost, lambda x: 10 * (x @ x), data=reference)


def as_people_write():
    plant = plants.build("cartpole", 50_000)
    written = partial(pantoja.newton_step, handwritten_cartpole(50_000), plant.u0, engine="native")
    written()
    seconds = interleaved({"plain": _step(plant), "written": written}, 15)
    return [
        Target("cartpole(50000), hand-written", "time / plain model's", seconds["written"] / seconds["plain"], 2, True)
    ]


def growth():
    rows = []
    for name, stages in [(name, stages) for name in ("cartpole", "quadrotor") for stages in (10**4, 10**5, 10**6)]:
        call = _step(plants.build(name, stages), shift=1.0)
        seconds = interleaved({name: call}, 3)[name]
        rows.append((f"{name}({stages})", duration(seconds / stages), f"{_working_bytes(call)[1] / stages:.0f}"))
    print(table(("Step, shift=1", "Time for each stage", "Bytes for each stage"), rows), end="\n\n")
    rows = []
    for cells in (4, 12, 48, 100, 200, 400):
        stages = 400_000 // cells
        plant = plants.build("rod", stages, cells=cells)
        # Left alone, a short rod decays into subnormal numbers, which would time the processor's slow path.
        first, call = timed(_step, plant._replace(u0=plant.u0 + 0.1))
        seconds = interleaved({cells: call}, 3)[cells]
        per_stage = duration(seconds / stages), f"{_working_bytes(call)[1] / stages:.0f}"
        rows.append((cells, stages, duration(max(first - seconds, 0)), *per_stage))
    print(
        table(("Rod's states", "Stages", "Compiling", "Time for each stage", "Bytes for each stage"), rows), end="\n\n"
    )


def main():
    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite"), end="\n\n")
    targets = against_a_rollout() + as_people_write()
    growth()
    print(target_table(targets))


if __name__ == "__main__":
    main()
