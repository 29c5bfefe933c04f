"""What a solve returns: its history, what it computes on first use, its picture and its stored forms."""

from .constrained import ConstrainedModel
from .former import controller_of_version_1, former_class
from .history import Iteration, Progress, Status
from .loading import load
from .picture import check_plot
from .plain_data import VERSION, Reader, Writer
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
    "Reader",
    "Reporter",
    "Result",
    "SolvedModel",
    "Status",
    "VERSION",
    "Writer",
    "_unpickle",
    "check_plot",
    "controller_of_version_1",
    "former_class",
    "load",
    "save",
]
