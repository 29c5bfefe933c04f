"""Stationary starts that are no minimum, in units that the start does not show. Closed forms and SLSQP judge them."""

import numpy as np
import pytest

from pantoja import Constraint, Free, Problem, solve
from problems.fuzz import awkward
from problems.fuzz.constrained import AT_AN_INFLECTION, refereed
from problems.fuzz.trial import trial_of

N = 4
UNITS = 1e-9, 1.0, 1e5, 1e11


def summed(x, u):
    return x + u[:1]


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("offset", [0.0, 1.0])
@pytest.mark.parametrize(
    "cost, least", [(lambda v: v**6 - v**4, -4 / 27), (lambda v: v**3 + v**4, -27 / 256)], ids=["even", "odd"]
)
def test_a_flat_control(cost, least, offset, unit):
    result = solve(Problem(summed, [0.0], lambda x, u: offset + cost(u[0] / unit)), np.zeros(N), method="interior")
    assert result.success and result.cost == pytest.approx(N * (offset + least), rel=1e-6)


@pytest.mark.parametrize("unit", UNITS)
def test_a_flat_control_beside_a_steady_one_that_meets_a_goal(unit):
    def cost(x, u):
        return u[0] ** 2 + (u[1] / unit) ** 6 - (u[1] / unit) ** 4

    problem = Problem(summed, [0.0], cost, final_constraints=Constraint(lambda x: x, equals=N))
    result = solve(problem, np.zeros((N, 2)))
    assert result.success and result.cost == pytest.approx(N * (1 - 4 / 27), rel=1e-6)


@pytest.mark.parametrize("unit", UNITS)
def test_controls_that_count_only_together(unit):
    def cost(x, u):
        product = u[0] * u[1] * u[2] / unit**3
        return (product - 1) ** 2

    result = solve(Problem(summed, [0.0], cost), np.zeros((N, 3)), method="interior")
    assert result.success and result.cost == pytest.approx(0.0, abs=1e-8)


@pytest.mark.parametrize("unit", UNITS)
def test_a_flat_parameter(unit):
    def cost(x, u, k):
        return (u[0] - 1) ** 2 + 1 + (k / unit) ** 6 - (k / unit) ** 4

    result = solve(Problem(summed, [0.0], cost, parameters={"k": Free(0.0)}), np.zeros(N))
    assert result.success and abs(result.parameters["k"]) == pytest.approx(unit * (2 / 3) ** 0.5, rel=1e-5, abs=0)


@pytest.mark.parametrize("width", [200.0, 1.1, 1e-3, 1e-6, 1e-8])
@pytest.mark.parametrize("limited", ["control", "state", "parameter"])
def test_a_maximum_between_close_bounds(limited, width):
    box, middle = (1000.0, 1000.0 + width), 1000.0 + width / 2
    free = Free(middle, *box)

    def hill(v):
        return -(((v - middle) / width) ** 2)

    problem = {
        "control": Problem(lambda x, u: u, [middle], lambda x, u: hill(u[0]), bounds=box),
        "state": Problem(lambda x, u: u, [middle], lambda x, u: hill(x[0]), lambda x: hill(x[0]), state_bounds=box),
        "parameter": Problem(
            lambda x, u: u, [middle], lambda x, u, k: hill(k) + (u[0] - middle) ** 2, parameters={"k": free}
        ),
    }[limited]
    result = solve(problem, np.full(N, middle), method="interior")
    assert result.success and result.cost == pytest.approx(-N / 4, rel=1e-3)


@pytest.mark.parametrize("origin", [0.0, 30.0, 1000.0])
@pytest.mark.parametrize("unit", [1.0, 700.0])
@pytest.mark.parametrize("offset", [0.0, 5.0])
def test_an_inflection_far_from_the_origin(offset, unit, origin):
    def cost(x, u):
        return offset + (u[0] / unit - origin - 0.3) ** 3

    problem = Problem(summed, [0.0], cost, bounds=(origin * unit, (origin + 1) * unit))
    result = solve(problem, np.full(N, (origin + 0.9) * unit), method="interior")
    assert result.success and result.cost == pytest.approx(N * (offset - 0.027), rel=1e-5)


@pytest.mark.parametrize("unit", UNITS)
def test_a_goal_that_only_a_flat_control_can_meet(unit):
    goal = Constraint(lambda x: x, equals=N)
    problem = Problem(lambda x, u: x + (u / unit) ** 3, [0.0], lambda x, u: (u[0] / unit) ** 6, final_constraints=goal)
    result = solve(problem, np.zeros(N))
    assert result.success and result.u == pytest.approx(np.full(N, unit), rel=1e-5, abs=0)


def test_a_broken_limit_whose_slope_is_only_rounding():
    outside = Constraint(lambda x: x @ x, lower=N * N)
    problem = Problem(lambda x, u: x + (u - 0.3), [0.0], lambda x, u: (u[0] - 0.3) ** 2, final_constraints=outside)
    result = solve(problem, np.full(N, 0.1 + 0.2))
    assert result.success and result.cost == pytest.approx(N, rel=1e-6)


@pytest.mark.parametrize("origin", [30.0, 1000.0])
@pytest.mark.parametrize("room", [1.0, 50.0])
def test_a_flat_start_midway_between_bounds(room, origin):
    def cost(x, u):
        return 1 + (u[0] - origin) ** 3 + 4 * (u[0] - origin) ** 4

    problem = Problem(summed, [0.0], cost, bounds=(origin - room, origin + room))
    result = solve(problem, np.full(N, origin), method="interior")
    assert result.success and result.u == pytest.approx(np.full(N, origin - 3 / 16), abs=1e-4)


@pytest.mark.parametrize("name", awkward.CONSTRAINED)
def test_problems_whose_scales_mislead(name):
    ending, faults = refereed(awkward.CONSTRAINED[name], name)
    assert not faults and ending != AT_AN_INFLECTION


def test_a_plant_that_its_bounds_cannot_hold_is_not_called_unbounded():
    ending, faults = trial_of(awkward.UNSTABLE, "unstable")
    assert ending != "unbounded" and not faults
