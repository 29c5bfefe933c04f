"""One compiler: kernels and plain Python are lowered to one IR, which a printer turns into machine code.

docs/compiler.md states the language. llvmlite is imported only when code is compiled or loaded.
"""

from .addresses import deferring, linked_to_python, raise_pending
from .flowchart import END, Flowchart, call, can_compile, lanes_of
from .intrinsics import (
    LANES,
    add_multiple,
    call_compiled,
    call_kernel,
    load_vector,
    machine_form,
    prefetch,
    store_vector,
    transpose,
    view,
    zeros,
)
from .ir import LoweringError
from .ir import LoweringError
from .jit import obstacle
from .kernels import PIECE, SCRATCH, SHORT_PIECE, Kernel, Module, is_call
from .library import Library
from .structs import ArrayType, IntegerMatrix, Integers, Matrix, StridedMatrix, Struct, Vector, address

__all__ = ['ArrayType', 'END', 'Flowchart', 'IntegerMatrix', 'Integers', 'Kernel', 'LANES', 'Library', 'LoweringError', 'LoweringError', 'Matrix', 'Module', 'PIECE', 'SCRATCH', 'SHORT_PIECE', 'StridedMatrix', 'Struct', 'Vector', 'add_multiple', 'address', 'call', 'call_compiled', 'call_kernel', 'can_compile', 'deferring', 'is_call', 'lanes_of', 'linked_to_python', 'load_vector', 'machine_form', 'obstacle', 'prefetch', 'raise_pending', 'store_vector', 'transpose', 'view', 'zeros']
