"""The user's functions and data, recorded; and the paths that they take."""

from .paths import Guests, Model, Outgrown, Tapes, aligned, path_bytes, tape_bytes
from .problem import Implicit, Problem, functions
from .runge_kutta import rk4
from .source import Source, UserModel

__all__ = [
    "Guests",
    "Implicit",
    "Model",
    "Outgrown",
    "Problem",
    "Source",
    "Tapes",
    "UserModel",
    "aligned",
    "functions",
    "path_bytes",
    "rk4",
    "tape_bytes",
]
