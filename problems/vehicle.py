"""A multi-body car from the CommonRoad package, which the `models` extra installs."""

import numpy as np


def car(stages=50):
    """Change lane at 15 m/s: 29 states, and the steering rate and the acceleration as controls."""
    from vehiclemodels.init_mb import init_mb
    from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
    from vehiclemodels.vehicle_dynamics_mb import vehicle_dynamics_mb

    import pantoja

    parameters = parameters_vehicle2()
    problem = pantoja.Problem(
        pantoja.rk4(lambda x, u: vehicle_dynamics_mb(x, u, parameters), 0.002),
        init_mb([0.0, 0.0, 0.01, 15.0, 0.0, 0.0, 0.0], parameters),
        lambda x, u: (x[1] - 1.0) ** 2 + u @ u,
    )
    return problem, np.full((stages, 2), 0.05)
