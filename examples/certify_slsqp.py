"""SciPy's SLSQP reports success at the worst plan there is, and a certificate shows it.

A plant must make 20 tonnes in 8 days, at most 5 a day, and large batches are cheaper by the tonne. Making the same
amount every day is stationary by symmetry, but it is the maximum of the cost along the constraint.
"""

import numpy as np
from scipy.optimize import minimize

import pantoja

DAYS, ORDER, CAPACITY = 8, 20.0, 5.0


def cost(made):
    return np.sum(np.sqrt(1 + made))


problem = pantoja.Problem(
    lambda stock, made: stock + made,
    x0=[0.0],
    running_cost=lambda stock, made: cost(made),
    bounds=(0, CAPACITY),
    final_constraints=pantoja.Constraint(lambda stock: stock, equals=ORDER, name="order"),
)


def minimize_and_certify(start):
    order = {"type": "eq", "fun": lambda made: made.sum() - ORDER}
    found = minimize(cost, start, method="SLSQP", bounds=[(0, CAPACITY)] * DAYS, constraints=order)
    # SciPy stops sooner than `solve` does, so it is held to a looser tolerance.
    certificate = pantoja.certify(problem, found.x, tol=1e-5)
    print(f"SLSQP reports success={found.success}, at cost {found.fun:.6f}, with {found.x.round(3)}.\n{certificate}\n")
    return found, certificate


if __name__ == "__main__":
    maximum, refuted = minimize_and_certify(np.ones(DAYS))
    assert maximum.success and refuted.stationary and refuted.positive_definite is False

    print("Solving from a little way along certificate.direction:")
    result = pantoja.solve(problem, maximum.x + 0.1 * refuted.direction)
    print(result, result.certificate, sep="\n")
    assert result.cost < maximum.fun and result.certificate.positive_definite
