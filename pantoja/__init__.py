"""Exact Newton steps, solves and certificates for optimal control models in plain Python and NumPy."""

from ._ecgm import ecgm
from ._errors import NumericalError, SingularError
from ._problem import Implicit, Problem
from ._result import Result
from ._solve import solve
from ._stats import Stats
from ._step import Step, newton_step

__all__ = [
    "Implicit",
    "NumericalError",
    "Problem",
    "Result",
    "SingularError",
    "Stats",
    "Step",
    "ecgm",
    "newton_step",
    "solve",
]
