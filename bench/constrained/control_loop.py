"""A `Controller` step beside warm-started Fatrop and IPOPT.

IPOPT steers each plant once, and every solver then faces those states. Cold starts are not timed. A trial picks each
peer's best first barrier. The first run compiles for some minutes, into the user's cache folder.
"""

import argparse

import numpy as np

from bench.constrained.peer import MAPPED, UNROLLED, Peer, TooLong
from bench.timing import Target, duration, hardware, pin_to_one_core, table, target_table, timed
from problems import answers
from problems.loops import LOOPS, Ours

BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7, 1e-9)
TURN = 25  # Steps in one turn: a slow spell falls on all alike, and each solver's code stays in the processor's caches.


class Warm:
    """A peer that starts from its last answer, shifted. CasADi can hand multipliers to IPOPT, but not to Fatrop."""

    def __init__(self, task, solver, form, barrier):
        push = min(barrier**0.5, 1e-2)
        options = {"mu_init": barrier, "bound_push": push, "bound_frac": push}
        if solver == "IPOPT":
            pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
            options |= {"warm_start_init_point": "yes", **{f"warm_start_{name}": barrier for name in pushes}}
        self.task, self.peer = task, Peer(task, solver, form, **options)
        self.name, layout = f"{solver}, {form}, barrier {barrier:.0e}", self.peer.layout
        variables, rows = _later(layout.size, layout.x, layout.u), _later(layout.height, layout.gaps, layout.path)
        moves = [("x", variables), *[("lam_x", variables), ("lam_g", rows)] * (solver == "IPOPT")]
        self._moves = [(self.peer.outputs[name], order, self.peer.inputs[f"{name}0"]) for name, order in moves]
        self.reset()

    def reset(self):
        for *_, start in self._moves:
            start[:] = 0
        self.peer.start_from(*answers.start(self.task))

    def solve(self, x0):
        inputs = self.peer.inputs
        inputs["x0"][: len(x0)] = inputs["lbx"][: len(x0)] = inputs["ubx"][: len(x0)] = x0
        self.peer.solve()
        for found, order, start in self._moves:
            found.take(order, out=start)

    def answer(self):
        answer = self.peer.answer()
        if not answer.success:
            self.reset()
        return answer


def _later(size, *grids):
    """For each index, the same one a stage later. The last stage repeats."""
    order = np.arange(size)
    for grid in grids:
        order[grid[:-1]] = grid[1:]
    return order


def steer(loop, steps):
    """The states that IPOPT leads the plant through, its cost at each, and the steps at which it meets a limit."""
    driver, random = Warm(loop.task, "IPOPT", MAPPED, 1e-3), np.random.default_rng(0)
    states, costs, limited = [], [], 0
    for i in range(steps):
        if i % loop.period == 0:
            x = loop.task.x0
            driver.reset()
        driver.solve(x)
        answer = driver.answer()
        if not answer.success:
            raise SystemExit(f"{loop.task.name}: IPOPT cannot steer at step {i}: {answer.status}")
        states.append(x)
        costs.append(answer.cost)
        outputs = driver.peer.outputs
        multipliers = np.append(outputs["lam_x"][len(x) :], outputs["lam_g"][driver.peer.layout.path])
        limited += np.abs(multipliers).max() > 1e-4
        x = loop.task.step(x, answer.u[0], 0) + random.normal(0, loop.noise)
    return states, np.array(costs), limited


def replay(solvers, states, costs, period):
    """For each solver, a row for each warm step: seconds, iterations, success, and agreement with `costs`."""
    rows = [[] for _ in solvers]
    for first in range(0, len(states), TURN):
        for solver, own in zip(solvers, rows, strict=True):
            for i, x in enumerate(states[first : first + TURN], first):
                if i % period == 0:
                    solver.reset()
                seconds, answer = timed(solver.solve, x)[0], solver.answer()
                agrees = answer.success and abs(answer.cost - costs[i]) <= answers.SAME * max(abs(costs[i]), 0.1)
                if i % period:
                    own.append((seconds, answer.iterations, answer.success, agrees))
    return [np.array(own) for own in rows]


def tuned(task, solver, forms, trial):
    """The solver mapped and in `forms`, at the barrier with the least median. A step that disagrees is endless."""
    candidates = [Warm(task, solver, MAPPED, barrier) for barrier in BARRIERS]
    best = np.argmin([np.median(np.where(run[:, 3], run[:, 0], np.inf)) for run in replay(candidates, *trial)])
    yield candidates[best]
    for form in forms:
        try:
            yield Warm(task, solver, form, BARRIERS[best])
        except TooLong as reason:
            print(f"{solver} is not run {form}: {reason}.\n")


def measure(loop, steps, forms):
    task = loop.task
    states, costs, limited = steer(loop, steps)
    print(f"\n{task.name}({len(task.u0)}), {steps} steps, of which {limited} have an active limit\n")
    trial = states[: min(loop.period, 100)], costs, loop.period
    solvers = [Ours(task), *tuned(task, "Fatrop", forms, trial), *tuned(task, "IPOPT", (), trial)]
    runs, rows, leads = replay(solvers, states, costs, loop.period), [], []
    for solver, run in zip(solvers, runs, strict=True):
        seconds, iterations, success, agrees = run.T
        both = agrees * runs[0][:, 3] > 0
        lead = _percentiles(seconds[both]) / _percentiles(runs[0][both, 0])
        leads += [lead] * solver.name.startswith("Fatrop")
        counts = f"{iterations.mean():.2f}", int(np.sum(1 - success)), int(np.sum(success - agrees))
        rows.append((solver.name, *map(duration, _percentiles(seconds)), "{:.2f}, {:.2f}".format(*lead), *counts))
    header = "Solver", "Median", "99th percentile", "Over pantoja's", "Mean iterations", "Failed", "Another cost"
    print(table(header, rows), flush=True)

    median, tail = np.fmin.reduce(leads)
    yield Target(task.name, "steps that failed, or ended at another cost", np.sum(1 - runs[0][:, 3]), 0, at_most=True)
    yield Target(task.name, "median, times as fast as Fatrop + gcc", median, 2)
    yield Target(task.name, "99th percentile, times as fast as Fatrop + gcc", tail, 1)


def _percentiles(seconds):
    return np.percentile(seconds, [50, 99]) if len(seconds) else np.full(2, np.nan)


def main():
    loops = {loop.__name__: loop for loop in LOOPS}
    parser = argparse.ArgumentParser(prog="python -m bench.constrained.control_loop", description=__doc__)
    parser.add_argument("loops", nargs="*", help=f"default all: {', '.join(loops)}")
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--mapped-only", action="store_true", help="leave out the form that takes minutes to compile")
    arguments = parser.parse_args()
    if unknown := set(arguments.loops) - set(loops):
        parser.error(f"no loop is named {min(unknown)!r}; the loops are {', '.join(loops)}")
    if arguments.steps < 2:
        parser.error(f"--steps is {arguments.steps}, but needs at least 2, as the first is a cold start")

    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite", "casadi"))
    forms = () if arguments.mapped_only else (UNROLLED,)
    targets = [target for name in arguments.loops or loops for target in measure(loops[name](), arguments.steps, forms)]
    print(f"\n{target_table(targets)}")


if __name__ == "__main__":
    main()
