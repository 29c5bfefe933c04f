"""Controls and states on disk, as people and spreadsheets save them."""

from .archives import DAMAGE, Archive
from .controls import (
    ControlsFileError,
    is_saved_result,
    read_controls,
    read_states,
    read_uneven_states,
    write_controls,
    write_states,
)

__all__ = [
    "Archive",
    "ControlsFileError",
    "DAMAGE",
    "is_saved_result",
    "read_controls",
    "read_states",
    "read_uneven_states",
    "write_controls",
    "write_states",
]
