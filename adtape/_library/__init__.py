"""What stands in for math, the builtins, NumPy and SciPy. Importing a module enters its stand-ins in the tables."""

from . import (
    linalg,
    numpy_functions,
    scipy_distance,
    scipy_interpolate,
    scipy_linear_maps,
    scipy_rotation,
    scipy_special,
    solvers,
    standard,
)

__all__ = [
    "linalg",
    "numpy_functions",
    "scipy_distance",
    "scipy_rotation",
    "scipy_interpolate",
    "scipy_linear_maps",
    "scipy_special",
    "solvers",
    "standard",
]
