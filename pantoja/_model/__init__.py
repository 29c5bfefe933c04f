"""The user's functions and data, recorded; and the paths that they take."""

from .constraint import Constraint, constraints_of, limit_pair
from .data import StageData
from .first_stage import lacks_derivatives, moving, reading
from .hinges import Room, has_hinges
from .parameters import Free, Parameters, joined, named
from .paths import Guests, Model, Outgrown, Tapes, aligned, path_bytes, tape_bytes
from .problem import (
    Implicit,
    Problem,
    checked_names,
    functions,
    needs_interior,
    refuse_constraints,
    require_pair,
    require_problem,
)
from .rewiring import is_pinned, rewired
from .runge_kutta import rk4
from .shooting import START, ShootingModel, fixed_start, in_shooting_form
from .signatures import Function
from .source import Source, UserModel, WrongResult, first_state

__all__ = [
    "Constraint",
    "Free",
    "Function",
    "Guests",
    "Implicit",
    "Model",
    "Outgrown",
    "Parameters",
    "Problem",
    "Room",
    "START",
    "ShootingModel",
    "Source",
    "StageData",
    "Tapes",
    "UserModel",
    "WrongResult",
    "aligned",
    "checked_names",
    "constraints_of",
    "first_state",
    "fixed_start",
    "functions",
    "has_hinges",
    "in_shooting_form",
    "is_pinned",
    "joined",
    "lacks_derivatives",
    "limit_pair",
    "moving",
    "reading",
    "named",
    "needs_interior",
    "path_bytes",
    "refuse_constraints",
    "require_pair",
    "require_problem",
    "rewired",
    "rk4",
    "tape_bytes",
]
