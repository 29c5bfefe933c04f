"""What a solve returns: its history, what it computes on first use, its picture and its stored forms."""

from .constrained import ConstrainedModel
from .history import Iteration, Progress, Status
from .loading import load
from .picture import check_plot
from .reporter import ENDINGS, OutOfTime, Reporter
from .result import Result, _unpickle
from .saving import save
from .solved import SolvedModel

__all__ = [
    "ConstrainedModel",
    "ENDINGS",
    "Iteration",
    "OutOfTime",
    "Progress",
    "Reporter",
    "Result",
    "SolvedModel",
    "Status",
    "_unpickle",
    "check_plot",
    "load",
    "save",
]
