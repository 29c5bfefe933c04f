"""Machine code from a graph of symbols. llvmlite is imported only when code is compiled."""

from .addresses import deferring, linked_to_python, raise_pending
from .emit import PIECE, SCRATCH, SHORT_PIECE, Kernel, Module, is_call
from .flowchart import END, Flowchart, call, can_compile, lanes_of
from .jit import MachineCode, host, target_machine

__all__ = [
    "END",
    "Flowchart",
    "Kernel",
    "MachineCode",
    "Module",
    "PIECE",
    "SCRATCH",
    "SHORT_PIECE",
    "call",
    "can_compile",
    "deferring",
    "host",
    "is_call",
    "lanes_of",
    "linked_to_python",
    "raise_pending",
    "target_machine",
]
