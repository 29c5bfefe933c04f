"""Starts and answers that belong to no solver, and checks of them on plain floats."""

from typing import NamedTuple

import numpy as np

SAME, NEAR = 1e-5, 0.05  # Relative differences of cost: the same minimum, and another that is as good.


class Answer(NamedTuple):
    success: bool
    status: str
    iterations: int
    cost: float
    x: np.ndarray | None = None
    u: np.ndarray | None = None
    p: np.ndarray | None = None


def from_result(result):
    p = np.asarray((result.parameters or {}).get("p", []), float)
    return Answer(result.success, str(result.status), result.iterations, result.cost, result.x, result.u, p)


def start(task):
    """States, controls and parameters. With no guess, the states are the rollout of the controls within their bounds,
    or x0 throughout if that overflows."""
    u = np.clip(task.u0, *task.bounds) if task.bounds else task.u0
    extra = [np.clip(*task.free)] if task.free else []
    x = task.x_guess
    if x is None:
        x = np.tile(task.x0(*extra) if callable(task.x0) else task.x0, (len(u) + 1, 1))
        with np.errstate(all="ignore"):
            for i, control in enumerate(u):
                x[i + 1] = task.step(x[i], control, i, *extra)
        if not np.isfinite(x).all():
            x[1:] = x[0]
    elif not callable(task.x0):
        x = np.vstack([task.x0, x[1:]])
    return x, u, extra[0] if extra else np.zeros(0)


def _excess(values, lower, upper):
    """The worst violation in any column, beside that column's size or 1."""
    values = np.atleast_2d(values)
    return np.max(np.maximum(lower - values, values - upper) / np.maximum(np.abs(values).max(axis=0), 1), initial=0)


def violation(task, answer):
    """The largest relative violation of the dynamics or of any limit; NaN if any of them is."""
    x, u, extra = answer.x, answer.u, [answer.p] if task.free else []

    def along(function):
        return np.array([function(x[i], u[i], i, *extra) for i in range(len(u))]).reshape(len(u), -1)

    reached = np.vstack([task.x0(*extra) if callable(task.x0) else task.x0, along(task.step)])
    checks = [(x, reached, reached), *[(along(function), *limits) for function, *limits in task.path]]
    checks += [(function(x[-1], *extra), *limits) for function, *limits in task.terminal]
    boxes = (u, task.bounds), (x[1:], task.state_bounds), (answer.p, task.free and task.free[1:])
    checks += [(values, *limits) for values, limits in boxes if limits]
    return np.max([_excess(*check) for check in checks])


def cost(task, answer):
    x, u, extra = answer.x, answer.u, [answer.p] if task.free else []
    running = sum(task.cost(x[i], u[i], i, *extra) for i in range(len(u))) if task.cost else 0
    return running + (task.final(x[-1], *extra) if task.final else 0)


def holds(task, answer, tolerance=1e-6):
    """Whether the answer claims success, is feasible, and has the cost that it says."""
    return bool(
        answer.success
        and violation(task, answer) <= tolerance
        and abs(cost(task, answer) - answer.cost) <= tolerance * max(abs(answer.cost), 1)
    )
