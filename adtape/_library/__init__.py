"""What stands in for math, the builtins, NumPy and SciPy. Importing a module enters its stand-ins in the tables."""

from . import (
    complex_math,
    fourier,
    linalg,
    masked,
    numpy_arrays,
    numpy_functions,
    numpy_order,
    scipy_distance,
    scipy_interpolate,
    scipy_linear_maps,
    scipy_rotation,
    scipy_special,
    solvers,
    standard,
    validators,
)

__all__ = [
    "complex_math",
    "fourier",
    "linalg",
    "masked",
    "numpy_arrays",
    "numpy_functions",
    "numpy_order",
    "scipy_distance",
    "scipy_interpolate",
    "scipy_linear_maps",
    "scipy_rotation",
    "scipy_special",
    "solvers",
    "standard",
    "validators",
]
