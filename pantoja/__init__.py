"""Exact Newton steps, solves and certificates for optimal control models in plain Python and NumPy."""

from ._batch import Failure, solve_many
from ._certificate import Certificate
from ._certify import certify
from ._ecgm import ecgm
from ._eigenvalue import smallest_eigenvalue
from ._errors import NumericalError, SingularError
from ._objective import Objective, objective, simulate
from ._problem import Implicit, Problem
from ._result import Result
from ._result_file import load
from ._rk4 import rk4
from ._solve import solve
from ._stats import Stats
from ._step import Step, newton_step

__all__ = [
    "Certificate",
    "Failure",
    "Implicit",
    "NumericalError",
    "Objective",
    "Problem",
    "Result",
    "SingularError",
    "Stats",
    "Step",
    "certify",
    "ecgm",
    "load",
    "newton_step",
    "objective",
    "rk4",
    "simulate",
    "smallest_eigenvalue",
    "solve",
    "solve_many",
]
