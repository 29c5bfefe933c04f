"""Check what scipy.optimize.minimize reports: first a saddle that it calls a success, and then a true minimum.

A boat must pass a rock that lies dead ahead. By symmetry, holding the rudder straight has a zero gradient.
"""

import numpy as np
from scipy.optimize import minimize

import pantoja

STAGES, STEP = 20, 0.1


def sail(x, u):
    east, north, heading = x
    return [east + STEP * np.cos(heading), north + STEP * np.sin(heading), heading + STEP * u[0]]


def danger(x, u):
    return STEP * (0.1 * u[0] ** 2 + 5 * np.exp(-10 * ((x[0] - 1) ** 2 + x[1] ** 2)))


problem = pantoja.Problem(sail, np.zeros(3), danger, lambda x: 10 * x[1] ** 2)
u0 = np.zeros(STAGES)


def minimize_and_certify(start):
    f = pantoja.objective(problem, start)
    found = minimize(f.fun, f.x0, jac=f.jac, method="BFGS", options={"gtol": 1e-7})
    # SciPy stops sooner than `solve` does, so it is held to a looser tolerance.
    certificate = pantoja.certify(problem, found.x, tol=1e-4)
    print(f"SciPy reports success={found.success}, at cost {found.fun:.6f}.\n{certificate}\n")
    return found, certificate


if __name__ == "__main__":
    saddle, refuted = minimize_and_certify(u0)
    assert saddle.success and refuted.stationary and refuted.positive_definite is False

    print("Starting again a little way along certificate.direction:")
    minimum, confirmed = minimize_and_certify(saddle.x + 0.1 * refuted.direction)
    assert minimum.fun < saddle.fun and confirmed.stationary and confirmed.positive_definite
