import numpy as np
import pytest

import pantoja
from problems.plain import CHECKS


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__.removeprefix("check_"))
def test_a_plain_problem_has_its_known_answer(check):
    check()


def test_no_sensitivity_on_a_parameters_thin_branch():
    problem = pantoja.Problem(
        lambda x, u, a: 0.9 * x + u + a * x if a != 0 else 0.9 * x + u,
        [1.0],
        lambda x, u: x @ x + u @ u,
        state_bounds=(0.1, None),
        parameters={"a": 0.0},
    )
    with pytest.raises(ValueError, match="test for equality"):
        pantoja.solve(problem, np.zeros((20, 1))).sensitivity("a")


def test_a_sensitivity_on_the_edge_of_a_parameters_branch_is_one_sided():
    def problem(a):
        return pantoja.Problem(
            lambda x, u, a: 0.9 * x + u + np.maximum(a, 0) * x,
            [1.0],
            lambda x, u: x @ x + u @ u,
            state_bounds=(0.1, None),
            parameters={"a": a},
        )

    costs = [pantoja.solve(problem(a), np.zeros((20, 1))).cost for a in (-1e-6, 0.0, 1e-6)]
    with pytest.warns(RuntimeWarning, match="one-sided"):
        found = pantoja.solve(problem(0.0), np.zeros((20, 1))).sensitivity("a")
    assert found.one_sided and np.isclose(found.cost, np.diff(costs) / 1e-6, atol=1e-2).any()


def test_free_parameters_count_in_a_budget():
    problem = pantoja.Problem(
        lambda x, u: 0.9 * x + u,
        [1.0],
        lambda x, u, a: x @ x + u @ u + (a - x[0]) @ (a - x[0]),
        state_bounds=(0.05, None),
        parameters={"a": pantoja.Free(np.zeros(20))},
    )
    with pytest.raises(ValueError, match="least"):
        pantoja.solve(problem, np.zeros((10_000, 1)), memory="1MB")


def test_a_root_of_a_fixed_first_state():
    """A tank starts empty. The cost is IPOPT's."""
    problem = pantoja.Problem(
        lambda x, u: x + 0.2 * (u - 0.5 * np.sqrt(x)),
        [0.0],
        lambda x, u: (x[0] - 1) ** 2 + 0.1 * u @ u,
        bounds=(0, 1),
        state_bounds=(0, None),
    )
    result = pantoja.solve(problem, np.full(20, 0.5))
    assert result.success and np.isclose(result.cost, 3.509057223, rtol=1e-6), result
    with pytest.raises(pantoja.NumericalError, match="no derivative"):
        result.sensitivity("x0")
