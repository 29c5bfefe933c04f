"""Exact Newton steps, solves and certificates for optimal control models in plain Python and NumPy."""

from ._errors import NumericalError, SingularError
from ._problem import Implicit, Problem
from ._stats import Stats
from ._step import Step, newton_step

__all__ = ["Implicit", "NumericalError", "Problem", "SingularError", "Stats", "Step", "newton_step"]
