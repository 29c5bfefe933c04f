"""Exact derivatives of plain Python and NumPy code."""

from . import _functions, _special_rules, _ufuncs  # noqa: F401  (they fill the tables)
from ._errors import DomainError, TapeError
from ._redirect import wrap

__all__ = ["DomainError", "TapeError", "wrap"]
