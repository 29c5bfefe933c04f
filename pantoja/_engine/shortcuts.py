"""Spares Numba the work that a build has no use for, which is half of its time. Only a build imports this.

Numba links each function with all that it calls, and makes machine code of the result. A build wants only the IR, and
links it once. This reaches inside Numba, so versions that have not been tried take the long way, to slower code.
"""

import gc
from typing import Any

import numba
from numba.core import codegen, registry

from .indexing import index_plainly

_NEWEST_TRIED = (0, 68)


def take_shortcuts() -> None:
    gc.set_threshold(1_000_000)
    if numba.version_info.short > _NEWEST_TRIED:
        return
    registry.cpu_target.target_context.refresh()  # Numba's own run time does need machine code.
    index_plainly()
    kind = codegen.JITCodeLibrary
    kind.finalize = lambda library: setattr(library, "_finalized", True)
    kind._optimize_functions = kind.get_pointer_to_function = codegen.JITCPUCodegen.set_env = lambda *arguments: 0
    kind.get_llvm_str = _linked_ir


def _linked_ir(root: Any) -> str:
    libraries, whole = [root], root._final_module.clone()
    for library in libraries:
        for needed in library._linking_libraries:
            if needed not in libraries:
                libraries.append(needed)
                whole.link_in(needed._final_module, preserve=True)
    return str(whole)
