"""Model-predictive control of a cart-pole, beside a warm-started Fatrop.

The cart follows a moving reference under disturbances. Each step has a new x0, new data and the shifted controls.
"""

import argparse
from statistics import median

import numpy as np

from bench import plants
from bench.shooting import Shooting
from bench.timing import Target, duration, hardware, pin_to_one_core, require_agreement, table, target_table, timed

STAGES = 50
INTERVAL = 0.02


def tracking_plant():
    """The costs take the reference state of their stage."""
    plant = plants.build("cartpole", STAGES, h=INTERVAL)
    return plant._replace(
        cost=lambda x, u, reference: plant.cost(x - reference, u),
        final=lambda x, reference: plant.final(x - reference),
    )


def _shifted(rows):
    return np.vstack([rows[1:], rows[-1:]])


class Fatrop:
    """Starts from its last states and controls, shifted. With no inequalities, the barrier can start at its end."""

    def __init__(self, plant):
        self.shooting = Shooting(plant, "fatrop", data_size=len(plant.x0), mu_init=1e-9)
        self.x, self.u = plants.rollout(plant, plant.u0), plant.u0

    def plan(self, x0, reference):
        guess = _shifted(self.x)
        guess[0] = x0
        self.x, self.u, cost = self.shooting.solve(x0, guess, _shifted(self.u), reference)
        return cost

    def outcome(self):
        stats = self.shooting.stats()
        return stats["success"], stats["iter_count"]


class Pantoja:
    def __init__(self, plant):
        self.plant, self.u, self.compilations = plant, plant.u0, []

    def plan(self, x0, reference):
        import pantoja

        problem = plants.as_problem(self.plant._replace(x0=x0), data=reference)
        self.result = pantoja.solve(problem, _shifted(self.u), engine="native")
        self.u = self.result.u
        self.compilations.append(self.result.stats.compilations)
        return self.result.cost

    def outcome(self):
        return self.result.success, self.result.iterations


def run(plant, controllers, steps):
    """Seconds and iterations at each step, by controller. The first one steers, so that all face the same problems."""
    phase = INTERVAL * np.arange(steps + STAGES)
    path = np.column_stack([0.5 * np.sin(phase), 0 * phase, 0.5 * np.cos(phase), 0 * phase])
    seconds, iterations = ({name: [] for name in controllers} for _ in range(2))
    x, random, driver = plant.x0, np.random.default_rng(0), next(iter(controllers.values()))
    for i in range(steps):
        costs = {}
        for name, controller in controllers.items():
            taken, costs[name] = timed(controller.plan, x, path[i : i + STAGES + 1])
            success, count = controller.outcome()
            if not success:
                raise SystemExit(f"Control step {i}: {name} did not converge in {count} iterations")
            seconds[name].append(taken)
            iterations[name].append(count)
        require_agreement(f"Control step {i}", costs, 1e-8)
        x = plant.step(x, driver.u[0]) + random.normal(0, 0.002, len(x))
    return seconds, iterations


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.control_loop", description=__doc__)
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--peers-only", action="store_true", help="leave pantoja out")
    arguments = parser.parse_args()
    if arguments.steps < 2:
        parser.error(f"--steps is {arguments.steps}, but needs at least 2, as the first is reported apart")

    pin_to_one_core()
    plant, controllers, set_up = tracking_plant(), {}, {}
    for name, kind in {"Fatrop": Fatrop, **({} if arguments.peers_only else {"pantoja": Pantoja})}.items():
        set_up[name], controllers[name] = timed(kind, plant)
    seconds, iterations = run(plant, controllers, arguments.steps)

    work = f"{arguments.steps} control steps, cartpole({STAGES})"
    rows = [
        (name, *map(duration, (set_up[name] + first, median(later), max(later))), f"{np.mean(iterations[name]):.2f}")
        for name, (first, *later) in seconds.items()
    ]
    print(hardware("pantoja", "numpy", "numba", "casadi"), work, sep="\n\n", end="\n\n")
    print(table(("Tool", "Set-up and first step", "Median", "Worst", "Mean iterations"), rows))
    if "pantoja" in controllers:
        later = sum(controllers["pantoja"].compilations[1:])
        print(f"\n{target_table([Target(work, 'compilations after the first step', later, 0, at_most=True)])}")


if __name__ == "__main__":
    main()
