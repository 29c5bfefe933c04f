"""Controls on disk, as people and spreadsheets save them."""

from .archives import DAMAGE, Archive
from .controls import read_controls, write_controls

__all__ = ["Archive", "DAMAGE", "read_controls", "write_controls"]
