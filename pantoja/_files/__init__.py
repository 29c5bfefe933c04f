"""Controls on disk, as people and spreadsheets save them."""

from .controls import DAMAGE, read_controls, write_controls

__all__ = ["DAMAGE", "read_controls", "write_controls"]
