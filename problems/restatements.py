"""Ways to state a task anew that leave its answer as it is; and a referee for the solve of one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import pantoja

from .tasks import Task, as_problem
from .units import factors, rescaled

_SAME = 1e-4  # relative to the cost


class Restated(NamedTuple):
    task: Task
    original: Callable = lambda x, u: (x, u)  # the states and controls of the first statement


def _parameters(task):
    return [] if task.free is None else [np.asarray(task.free[0], float)]


def _start(task):
    return task.x0(*_parameters(task)) if callable(task.x0) else task.x0


def _with_cost(task, term):
    cost = task.cost or (lambda *_: 0.0)
    return replace(task, cost=lambda x, u, i, p=None: cost(x, u, i, *[p] * bool(task.free)) + term(x, u))


def _seen_through(task, view):
    """Each function gets `view(x, u)` in place of x and u."""
    free = task.free is not None

    def staged(function):
        return function and (lambda x, u, i, p=None: function(*view(x, u), i, *[p] * free))

    def final(function):
        return function and (lambda x, p=None: function(view(x, task.u0[0])[0], *[p] * free))

    return replace(
        task,
        step=staged(task.step),
        cost=staged(task.cost),
        final=final(task.final),
        path=[(staged(function), *limits) for function, *limits in task.path],
        terminal=[(final(function), *limits) for function, *limits in task.terminal],
    )


def units(task, answer, random):
    state, control, cost, row = factors(task, random.integers(2**32))
    return Restated(rescaled(task, state, control, cost, row), lambda x, u: (x / state, u / control))


def origin(task, answer, random):
    """Up to 1e9 times how far each state moves."""
    far = np.ptp(answer.x, axis=0) * 10.0 ** random.uniform(0, 9) * random.choice([-1.0, 0.0, 1.0], answer.x.shape[1])
    moved = _seen_through(task, lambda x, u: (x - far, u))
    task = replace(
        moved,
        step=lambda x, u, i, p=None: moved.step(x, u, i, p) + far,
        x0=(lambda p, x0=task.x0: x0(p) + far) if callable(task.x0) else task.x0 + far,
        x_guess=None if task.x_guess is None else task.x_guess + far,
        state_bounds=task.state_bounds and tuple(np.add(limit, far) for limit in task.state_bounds),
    )
    return Restated(task, lambda x, u: (x - far, u))


def constant(task, answer, random):
    size = abs(answer.cost) / len(task.u0) * 10.0 ** random.uniform(0, 9) * random.choice([-1.0, 1.0])
    return Restated(_with_cost(task, lambda x, u: size))


def negligible_term(task, answer, random):
    weight, size = abs(answer.cost) * 10.0 ** random.uniform(-40, -14), np.abs(answer.x).max(axis=0) + 1e-3
    return Restated(_with_cost(task, lambda x, u: weight * np.sum((x / size) ** 2)))


def curved_idle_limit(task, answer, random):
    size = np.abs(np.vstack([answer.x, _start(task)])).max(axis=0) + 1e-3
    limit = len(size) * 10.0 ** random.uniform(1, 9)
    row = (lambda x, u, i, p=None: np.array([np.sum((x / size) ** 2)])), -np.inf, limit
    return Restated(replace(task, path=[*task.path, row]))


def huge_idle_limit(task, answer, random):
    """At some stages. At the others it is idle too, but near."""
    values = np.abs(answer.x[:, 0]).max() + 1e-3
    limits = values * np.where(random.random((len(task.u0), 1)) < 0.5, 10.0 ** random.uniform(6, 15), 10.0)
    return Restated(replace(task, path=[*task.path, (lambda x, u, i, p=None: x[:1], -np.inf, limits)]))


def repeated_constraints(task, answer, random):
    again = [(lambda x, u, i, p=None: u, *task.bounds)] if task.bounds else []
    return Restated(replace(task, path=task.path * 2 + again, terminal=task.terminal * 2))


def unrelated_control(task, answer, random):
    """It would be 3, and its bound holds it at 2."""
    weight, count = abs(answer.cost) / len(task.u0) * 10.0 ** random.uniform(0, 10), task.u0.shape[1]
    sides = [np.broadcast_to(side, task.u0.shape) for side in task.bounds or (-np.inf, np.inf)]
    wider = replace(
        _with_cost(_seen_through(task, lambda x, u: (x, u[:count])), lambda x, u: weight * (u[count] - 3) ** 2),
        u0=np.pad(task.u0, ((0, 0), (0, 1))),
        bounds=tuple(np.insert(side * 1.0, count, end, axis=1) for side, end in zip(sides, (0, 2), strict=True)),
    )
    return Restated(wider, lambda x, u: (x, u[:, :count]))


RESTATEMENTS = [
    units,
    origin,
    constant,
    negligible_term,
    curved_idle_limit,
    huge_idle_limit,
    repeated_constraints,
    unrelated_control,
]


def solved(task, **options):
    return pantoja.solve(as_problem(task), task.u0, states=task.x_guess, method="interior", **options)


def _cost(task, x, u, parameters):
    running = sum(task.cost(x[i], u[i], i, *parameters) for i in range(len(u))) if task.cost else 0.0
    return running + (task.final(x[-1], *parameters) if task.final else 0.0)


def restated_trial(task, answer, restate, seed):
    """How the solve ended, and what was wrong. `answer` is that of the task as it is."""
    restated = restate(task, answer, np.random.default_rng(seed))
    result = solved(restated.task)
    if not result.success:
        return str(result.status), None
    (x, u), parameters = restated.original(result.x, result.u), list(result.parameters.values())
    cost, name = _cost(task, x, u, parameters), f"{task.name}, {restate.__name__}, seed {seed}"
    # A stated cost may have a constant, so its own change from the guess says more of its size.
    leeway = _SAME * min(abs(answer.cost), abs(answer.cost - answer.history[0].cost) or np.inf)
    if abs(cost - answer.cost) > leeway:
        free = task.free and (parameters[0], *task.free[1:])
        again = solved(replace(task, u0=u, x_guess=x, free=free))
        # A cold start may leave a narrow valley, so the point is also judged as it is.
        given = {"p": parameters[0]} if free else None
        is_kept = again.success and abs(cost - again.cost) <= leeway
        if not (is_kept or pantoja.certify(as_problem(task), u, states=x, parameters=given, tol=1e-6).stationary):
            return "converged", f"{name}: it costs {cost:.9g}, and a solve from there finds {again.cost:.9g}"
        return "converged elsewhere", None
    verdicts = result.certificate.positive_definite, answer.certificate.positive_definite
    return "converged", f"{name}: the certificates disagree" if set(verdicts) == {True, False} else None
