"""Exact Newton steps, solves and certificates for optimal control models in plain Python and NumPy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _released
from ._common import NumericalError, SingularError
from ._horizon import Stats
from ._model import Constraint, Free, Implicit, Problem
from ._step import Step, newton_step

if TYPE_CHECKING:
    from ._analysis import Certificate, smallest_eigenvalue
    from ._batch import Failure, solve_many
    from ._certify import certify
    from ._continuous import ContinuousProblem, ContinuousResult, Phases
    from ._controller import Controller
    from ._ecgm import ecgm
    from ._load import load
    from ._model import rk4
    from ._objective import Objective, objective, simulate
    from ._results import Result
    from ._solve import solve

__all__ = [
    "Certificate",
    "Constraint",
    "ContinuousProblem",
    "ContinuousResult",
    "Controller",
    "Failure",
    "Free",
    "Implicit",
    "NumericalError",
    "Objective",
    "Phases",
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

# These load on first use, which brings a process's first answer sooner.
_MODULES = {
    "_unpickle": "_results",
    "_unpickle_continuous": "_continuous",
    "Certificate": "_analysis",
    "ContinuousProblem": "_continuous",
    "ContinuousResult": "_continuous",
    "Controller": "_controller",
    "Failure": "_batch",
    "Objective": "_objective",
    "Phases": "_continuous",
    "Result": "_results",
    "certify": "_certify",
    "ecgm": "_ecgm",
    "load": "_load",
    "objective": "_objective",
    "rk4": "_model",
    "simulate": "_objective",
    "smallest_eigenvalue": "_analysis",
    "solve": "_solve",
    "solve_many": "_batch",
}

_released.install()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
