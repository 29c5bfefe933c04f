"""Differential equations and roots as primitives. Each holds its equation as a program, and is differentiated from it.

It knows nothing of how a model calls SciPy.
"""

from .equations import merged
from .flows import flow
from .improper import improper
from .library_calls import library_call, library_function
from .roots import Search, Uncovered, root_of
from .ties import on_one_side

# Stored results have these names.
ROUTINES = {"flow": flow, "improper": improper, "root": root_of, "library": library_call}

__all__ = [
    "ROUTINES",
    "Search",
    "Uncovered",
    "flow",
    "improper",
    "library_call",
    "library_function",
    "merged",
    "on_one_side",
    "root_of",
]
