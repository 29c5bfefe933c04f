"""Problems in continuous time, as a sequence of discrete ones: Radau collocation, its error, and finer meshes."""

from .problem import ContinuousProblem, Phases
from .result import ContinuousResult
from .settings import Settings
from .simulation import simulate_continuous
from .solver import solve_continuous
from .storing import _unpickle_continuous, restored

__all__ = [
    "ContinuousProblem",
    "ContinuousResult",
    "Phases",
    "Settings",
    "_unpickle_continuous",
    "restored",
    "simulate_continuous",
    "solve_continuous",
]
