"""Exact derivatives of plain Python and NumPy code."""

from . import _library  # noqa: F401  (it fills the tables of stand-ins)
from ._checker import DerivativeCheck, check_derivatives
from ._derivatives import grad, hessian, jacobian
from ._doublet import Doublet
from ._following import wrap
from ._recording import DomainError, PrecisionWarning, TapeError
from ._register import register
from ._tape import Tape

__all__ = [
    "DerivativeCheck",
    "DomainError",
    "Doublet",
    "PrecisionWarning",
    "Tape",
    "TapeError",
    "check_derivatives",
    "grad",
    "hessian",
    "jacobian",
    "register",
    "wrap",
]
