"""A task in other units."""

from dataclasses import replace

import numpy as np


def rescaled(task, state, control, cost, row):
    """Each state, control, cost and constraint is multiplied by its factor."""

    def staged(function, factor):
        return function and (lambda x, u, i, p=None: factor * function(x / state, u / control, i, *[p] * free))

    def final(function, factor):
        return function and (lambda x, p=None: factor * function(x / state, *[p] * free))

    def scaled(limits, factor):
        return limits and tuple(np.multiply(limit, factor) for limit in limits)

    free = task.free is not None
    return replace(
        task,
        step=staged(task.step, state),
        x0=(lambda p: state * task.x0(p)) if callable(task.x0) else state * task.x0,
        cost=staged(task.cost, cost),
        final=final(task.final, cost),
        u0=task.u0 * control,
        x_guess=None if task.x_guess is None else task.x_guess * state,
        bounds=scaled(task.bounds, control),
        state_bounds=scaled(task.state_bounds, state),
        path=[(staged(function, row), *scaled(limits, row)) for function, *limits in task.path],
        terminal=[(final(function, row), *scaled(limits, row)) for function, *limits in task.terminal],
    )


def factors(task, seed):
    """1e±4 for each state and control, and 1e±6 for the cost and for the constraints."""
    random = np.random.default_rng(seed)
    states = len(task.x0(task.free[0]) if callable(task.x0) else task.x0)
    signs = [random.choice([-1.0, 1.0], size) for size in (states, task.u0.shape[1], None, None)]
    return 1e4 ** signs[0], 1e4 ** signs[1], 1e6 ** signs[2], 1e6 ** signs[3]
