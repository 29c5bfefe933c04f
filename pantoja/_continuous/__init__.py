"""Problems in continuous time, as a sequence of discrete ones: Radau collocation, its error, and finer meshes."""

from .problem import ContinuousProblem, Phases, as_phases, shared_parameters
from .result import ContinuousResult, _unpickle_continuous, restored
from .settings import Settings
from .simulation import simulate_continuous
from .solver import solve_continuous
from .storing import save

__all__ = [
    "ContinuousProblem",
    "ContinuousResult",
    "Phases",
    "Settings",
    "_unpickle_continuous",
    "as_phases",
    "restored",
    "save",
    "shared_parameters",
    "simulate_continuous",
    "solve_continuous",
]
