"""Exact derivatives of plain Python and NumPy code."""

from . import _builtins, _functions, _hooks, _linalg, _linear_maps, _special, _splines  # noqa: F401  (they fill tables)
from ._checker import DerivativeCheck, check_derivatives
from ._derivatives import grad, hessian, jacobian
from ._doublet import Doublet
from ._errors import DomainError, TapeError
from ._redirect import wrap
from ._register import register
from ._tape import Tape

__all__ = [
    "DerivativeCheck",
    "DomainError",
    "Doublet",
    "Tape",
    "TapeError",
    "check_derivatives",
    "grad",
    "hessian",
    "jacobian",
    "register",
    "wrap",
]
