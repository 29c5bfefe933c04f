"""Exact Newton steps, solves and certificates for optimal control models in plain Python and NumPy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import NumericalError, SingularError
from ._problem import Implicit, Problem
from ._stats import Stats
from ._step import Step, newton_step

if TYPE_CHECKING:
    from ._batch import Failure, solve_many
    from ._certificate import Certificate
    from ._certify import certify
    from ._ecgm import ecgm
    from ._eigenvalue import smallest_eigenvalue
    from ._objective import Objective, objective, simulate
    from ._result import Result
    from ._result_file import load
    from ._rk4 import rk4
    from ._solve import solve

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

# These load on first use, which brings a process's first answer sooner.
_MODULES = {
    "Certificate": "_certificate",
    "Failure": "_batch",
    "Objective": "_objective",
    "Result": "_result",
    "certify": "_certify",
    "ecgm": "_ecgm",
    "load": "_result_file",
    "objective": "_objective",
    "rk4": "_rk4",
    "simulate": "_objective",
    "smallest_eigenvalue": "_eigenvalue",
    "solve": "_solve",
    "solve_many": "_batch",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
