"""pantoja beside CasADi, JAX, Fatrop and IPOPT: the same models, on one core, with the answers checked first.

pantoja is timed over whole public calls, with their recording and checks. The peers need the `bench` extra and gcc.
"""

import argparse
from functools import partial
from statistics import median

import numpy as np

from bench import first_step, plants
from bench.rivals import casadi_step
from bench.rivals.shooting import Shooting
from bench.timing import (
    Target,
    duration,
    hardware,
    interleaved,
    pin_to_one_core,
    require_agreement,
    table,
    target_table,
    timed,
)

# The quadrotor's Hessian is indefinite, and the peers' steps neither pivot nor refine.
STEP_TOLERANCE = 1e-7
COST_TOLERANCE = 1e-8


def _show(work, header, rows):
    print(f"\n{work}\n\n{table(header, rows)}", flush=True)


def _start(builders):
    """Build each named call and run it once, as some tools put off their set-up until then."""
    calls, answers, seconds = {}, {}, {}
    for tool, build in builders.items():
        building, calls[tool] = timed(build)
        running, answers[tool] = timed(calls[tool])
        seconds[tool] = building + running
    return calls, answers, seconds


def _pantoja_step(plant):
    import pantoja

    return pantoja.newton_step(plants.as_problem(plant), plant.u0, engine="native")


def step(name, stages, speedups, *, ours):
    # Imported here, so that the threads that it starts share the pinned core.
    from bench.rivals import jax_step

    work, plant = f"Step, {name}({stages})", plants.build(name, stages)
    twin = plants.build(name, stages, numpy=jax_step.jnp)
    builders = {
        "CasADi + gcc": lambda: partial(casadi_step.prepare(plant), plant.x0, plant.u0),
        "CasADi": lambda: partial(casadi_step.prepare(plant, compiled=False), plant.x0, plant.u0),
        "JAX": lambda: partial(jax_step.prepare(twin), plant.x0, plant.u0),
    }
    if ours:
        builders["pantoja"] = lambda: lambda: _pantoja_step(plant).direction
    calls, directions, first = _start(builders)
    require_agreement(work, directions, STEP_TOLERANCE)
    best = interleaved(calls)
    rows = [(tool, duration(first[tool]), duration(best[tool]), duration(best[tool] / stages)) for tool in calls]
    _show(work, ("Tool", "Set-up and first call", "Best run", "Per stage"), rows)
    if ours:
        for peer, speedup in speedups.items():
            yield Target(work, f"times as fast as {peer}", best[peer] / best["pantoja"], speedup)


def _peer_solve(plant, solver):
    """The peer starts from the same controls, and is given their rollout for nothing."""
    shooting, states = Shooting(plant, solver), plants.rollout(plant, plant.u0)

    def call():
        _, u, cost = shooting.solve(plant.x0, states, plant.u0)
        stats = shooting.stats()
        return stats["success"], stats["iter_count"], u, cost

    return call


def _pantoja_solve(plant):
    import pantoja

    result = pantoja.solve(plants.as_problem(plant), plant.u0, engine="native")
    return result.success, result.iterations, result.u, result.cost


def solve(name, stages, speedup, *, ours, several_minima=False):
    work, plant = f"Solve, {name}({stages})", plants.build(name, stages)
    builders = {peer: partial(_peer_solve, plant, peer.lower()) for peer in ("Fatrop", "IPOPT")}
    if ours:
        builders["pantoja"] = lambda: partial(_pantoja_solve, plant)
    calls, answers, first = _start(builders)
    costs, iterations = {}, {}
    for tool, (success, count, u, cost) in answers.items():
        if not success:
            raise SystemExit(f"{work}: {tool} did not converge in {count} iterations")
        require_agreement(work, {"a NumPy rollout": plants.objective(plant, u), tool: cost}, COST_TOLERANCE)
        costs[tool], iterations[tool] = cost, count
    if not several_minima:
        require_agreement(work, costs, COST_TOLERANCE)
    best = interleaved(calls)
    rows = [(t, duration(first[t]), duration(best[t]), iterations[t], f"{costs[t]:.12g}") for t in calls]
    _show(work, ("Tool", "Set-up and first call", "Best run", "Iterations", "Cost"), rows)
    if ours:
        peer = min(("Fatrop", "IPOPT"), key=best.get)
        yield Target(work, f"times as fast as {peer}", best[peer] / best["pantoja"], speedup)


def first(name, stages, *, ours):
    work = f"First step, {name}({stages})"
    if ours:
        # A step on a smaller model leaves the sweeps in the cache.
        _pantoja_step(plants.build("rod", 5, cells=3))
    seconds, directions = {}, {}
    for tool in first_step.TOOLS if ours else ["CasADi + gcc"]:
        seconds[tool], directions[tool] = first_step.measure(tool, name, stages)
    require_agreement(work, directions, STEP_TOLERANCE)
    _show(work, ("Tool", "Import, set-up and step"), [(tool, duration(value)) for tool, value in seconds.items()])
    if ours:
        yield Target(work, "times sooner than CasADi + gcc", seconds["CasADi + gcc"] / seconds["pantoja"], 3)


def changing(name, stages, *, ours):
    """Short steps, each with a new x0 and a new actuator gain, where the overhead of a call is all that shows."""
    work, plant = f"Step, {name}({stages}), changed at every call", plants.build(name, stages)
    random, compilations = np.random.default_rng(0), []

    def changed():
        gain, x0 = random.uniform(0.9, 1.1), plant.x0 + random.normal(0, 0.01, plant.x0.shape)
        return plant._replace(step=lambda x, u: plant.step(x, gain * u), x0=x0)

    calls = {"NumPy rollout": partial(plants.rollout, plant, plant.u0)}
    if ours:
        # A constant may be built into the code until it has been seen to change.
        for model in (changed(), changed()):
            directions = {
                "CasADi": casadi_step.prepare(model, compiled=False)(model.x0, model.u0),
                "pantoja": _pantoja_step(model).direction,
            }
            require_agreement(work, directions, STEP_TOLERANCE)
        calls["pantoja"] = lambda: compilations.append(_pantoja_step(changed()).stats.compilations)
    typical = interleaved(calls, repeats=200, summary=median)
    _show(work, ("Tool", "Median run"), [(tool, duration(value)) for tool, value in typical.items()])
    if ours:
        yield Target(work, "compilations", sum(compilations), 0, at_most=True)
        yield Target(work, "time in NumPy rollouts", typical["pantoja"] / typical["NumPy rollout"], 5, at_most=True)


ROWS = {
    "step-cartpole": partial(step, "cartpole", 50_000, {"CasADi + gcc": 2, "JAX": 10}),
    "step-quadrotor": partial(step, "quadrotor", 10_000, {"CasADi + gcc": 2, "JAX": 10}),
    "step-rod": partial(step, "rod", 2000, {"CasADi + gcc": 2, "JAX": 6}),
    "solve-cartpole": partial(solve, "cartpole", 1000, 5),
    "solve-quadrotor": partial(solve, "quadrotor", 1000, 5),
    "solve-rod": partial(solve, "rod", 1000, 5),
    "solve-swingup": partial(solve, "swingup", 200, 2, several_minima=True),
    "first-cartpole": partial(first, "cartpole", 50_000),
    "first-quadrotor": partial(first, "quadrotor", 10_000),
    "first-rod": partial(first, "rod", 2000),
    "changing-quadrotor": partial(changing, "quadrotor", 20),
}


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.peers", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"names, or parts such as step or rod (default all): {', '.join(ROWS)}")
    parser.add_argument("--peers-only", action="store_true", help="leave pantoja out")
    arguments = parser.parse_args()
    for part in arguments.rows:
        if not any(part in name for name in ROWS):
            parser.error(f"no row matches {part!r}; the rows are {', '.join(ROWS)}")
    chosen = [row for name, row in ROWS.items() if any(part in name for part in arguments.rows or [name])]

    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite", "casadi", "jax"))
    targets = [target for row in chosen for target in row(ours=not arguments.peers_only)]
    if targets:
        print(f"\n{target_table(targets)}")


if __name__ == "__main__":
    main()
