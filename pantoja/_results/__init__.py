"""What a solve returns: its history, what it computes on first use, its picture and its stored forms."""

from .constrained import ConstrainedModel
from .former import controller_of_version_1, former_class
from .history import Iteration, Progress, Status
from .loading import build_from, from_columns, load, read_record, result_of_record
from .picture import check_plot
from .plain_data import VERSION, Reader, Writer
from .reporter import ENDINGS, OutOfTime, Reporter
from .result import Result, _unpickle
from .saving import VERSION as FILE_VERSION
from .saving import in_columns, record_of, save, write_record
from .solved import SolvedModel

__all__ = [
    "ConstrainedModel",
    "ENDINGS",
    "FILE_VERSION",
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
    "build_from",
    "check_plot",
    "controller_of_version_1",
    "former_class",
    "from_columns",
    "in_columns",
    "load",
    "read_record",
    "record_of",
    "result_of_record",
    "save",
    "write_record",
]
