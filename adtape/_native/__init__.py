"""Machine code from a graph of symbols. llvmlite is imported only when code is compiled."""

from .addresses import raise_pending
from .emit import SCRATCH, Kernel, Module, is_call
from .jit import MachineCode, host, target_machine

__all__ = ["Kernel", "MachineCode", "Module", "SCRATCH", "host", "is_call", "raise_pending", "target_machine"]
