"""What a solve returns: its history, what it computes on first use, its picture and its stored forms."""

from .history import Iteration, Progress, Status
from .loading import load
from .picture import check_plot
from .result import Result, _unpickle
from .saving import save
from .solved import SolvedModel

__all__ = ["Iteration", "Progress", "Result", "SolvedModel", "Status", "_unpickle", "check_plot", "load", "save"]
