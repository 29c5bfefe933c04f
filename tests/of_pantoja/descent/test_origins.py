import numpy as np
import pytest

import pantoja


def solved(origin, bounded, method):
    def dynamics(x, u):
        return x + 0.1 * np.array([x[1], u[0] - origin - np.sin(x[0])])

    def cost(x, u):
        return x @ x + 0.1 * (u[0] - origin) ** 2 + 0.1 * (u[0] - origin) ** 4

    problem = pantoja.Problem(dynamics, [2.0, 0.0], cost, bounds=(origin - 1, origin + 1) if bounded else None)
    return pantoja.solve(problem, np.full(20, origin), method=method)


@pytest.mark.parametrize("origin", [1e3, 1e7, 1e9])
@pytest.mark.parametrize(("bounded", "method"), [(True, "auto"), (True, "ilqr"), (False, "auto"), (False, "newton")])
def test_a_controls_origin_blunts_no_tolerance(origin, bounded, method):
    result, expected = solved(origin, bounded, method), solved(0.0, bounded, "interior")
    assert result.success and result.u - origin == pytest.approx(expected.u, abs=2e-5)
