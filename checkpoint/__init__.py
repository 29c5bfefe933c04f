"""Schedules for running a loop backwards in little memory, as streams of actions that never see data."""

from ._actions import Action, Advance, Record, Restore, RestoreCarry, Reverse, Store, StoreCarry, Substitute
from ._driver import backwards
from ._layout import Cost
from ._schedules import MultiLevel, Revolve, Schedule, SquareRoot, StoreAll

__all__ = [
    "Action",
    "Advance",
    "Cost",
    "MultiLevel",
    "Record",
    "Restore",
    "RestoreCarry",
    "Reverse",
    "Revolve",
    "Schedule",
    "SquareRoot",
    "Store",
    "StoreAll",
    "StoreCarry",
    "Substitute",
    "backwards",
]
