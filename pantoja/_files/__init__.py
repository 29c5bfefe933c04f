"""Controls and states on disk, as people and spreadsheets save them."""

from .archives import DAMAGE, Archive
from .controls import is_saved_result, read_controls, read_states, write_controls, write_states

__all__ = ["Archive", "DAMAGE", "is_saved_result", "read_controls", "read_states", "write_controls", "write_states"]
