"""The classic problems, with no options, against IPOPT's answers."""

import tracemalloc
from functools import cache

import numpy as np
import pytest

import pantoja
from problems import answers, tasks
from problems.units import factors, rescaled

EACH = pytest.mark.parametrize("build", tasks.TASKS, ids=lambda build: build.__name__)


def solved(task):
    return pantoja.solve(tasks.as_problem(task), task.u0, states=task.x_guess)


@cache
def answer_of(build):
    return answers.from_result(solved(build()))


def is_as_good(name, cost):
    """The obstacles can be passed on either side, and a cheaper way round is no fault."""
    best = tasks.KNOWN[name]["optimum"]
    return cost <= 1.05 * best if name == "quadrotor_obstacles" else cost == pytest.approx(best, rel=1e-6)


@EACH
def test_a_task_is_solved(build):
    assert answers.holds(build(), answer_of(build), 1e-7) and is_as_good(build.__name__, answer_of(build).cost)


def test_they_take_about_as_many_iterations_as_ipopt():
    ratios = [answer_of(build).iterations / tasks.KNOWN[build.__name__]["ipopt_iterations"] for build in tasks.TASKS]
    assert np.exp(np.mean(np.log(ratios))) <= 1.25


@EACH
def test_units_do_not_matter(build):
    task = build()
    state, control, cost, row = factors(task, tasks.TASKS.index(build))
    found = answers.from_result(solved(rescaled(task, state, control, cost, row)))
    found = found._replace(x=found.x / state, u=found.u / control, cost=found.cost / cost)
    assert answers.holds(task, found, 1e-7) and found.cost == pytest.approx(answer_of(build).cost, rel=1e-6)


@EACH
def test_five_times_the_stages(build):
    task = build(5 * len(build().u0))
    assert answers.holds(task, answers.from_result(solved(task)), 1e-7)


@pytest.mark.parametrize("build", tasks.INFEASIBLE, ids=lambda build: build.__name__)
@pytest.mark.parametrize("seed", [None, 0])
def test_a_task_that_cannot_be_done_is_said_to_be(build, seed):
    task = build() if seed is None else rescaled(build(), *factors(build(), seed))
    result = solved(task)
    assert result.status == "infeasible" and result.violation > 0 and "cannot hold at stage" in result.message


def test_the_least_violation_is_named():
    message = solved(tasks.doomed_start()).message
    assert "state_bounds: x[0] <= 1 cannot hold at stage 1; the least violation is 0.045" in message


def test_a_budget_holds_while_an_answer_is_checked_for_an_inflection():
    task = tasks.bryson_denham(4000)
    problem, iterate = tasks.as_problem(task), 12 * 8 * 4000 * 3
    stored = pantoja.solve(problem, task.u0, states=task.x_guess, engine="native")
    tracemalloc.start()
    try:
        result = pantoja.solve(problem, task.u0, states=task.x_guess, memory=700_000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success and result.cost == stored.cost and peak <= 700_000 + iterate


@pytest.mark.parametrize("build", [tasks.optcdeg2, tasks.goddard, tasks.minimum_time], ids=lambda build: build.__name__)
def test_a_solve_from_its_own_answer_ends_at_once(build):
    task = build()
    problem = tasks.as_problem(task)
    result = pantoja.solve(problem, task.u0, states=task.x_guess)
    again = pantoja.solve(problem, result)
    assert again.success and again.iterations <= 2 and again.cost == pytest.approx(result.cost, rel=1e-7)


def test_a_finer_horizon_takes_few_more_iterations():
    task = tasks.quadrotor_obstacles(3000)
    result = pantoja.solve(tasks.as_problem(task), task.u0, states=task.x_guess, max_iterations=30)
    assert result.success and result.cost == pytest.approx(1.297, rel=1e-4)
