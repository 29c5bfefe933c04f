"""Machine code from a graph of symbols. llvmlite is imported only when code is compiled."""

from .addresses import linked_to_python, raise_pending
from .emit import SCRATCH, Kernel, Module, is_call
from .flowchart import END, Flowchart, call, can_compile, lanes_of
from .jit import MachineCode, host, target_machine

__all__ = [
    "END",
    "Flowchart",
    "Kernel",
    "MachineCode",
    "Module",
    "SCRATCH",
    "call",
    "can_compile",
    "host",
    "is_call",
    "lanes_of",
    "linked_to_python",
    "raise_pending",
    "target_machine",
]
