"""Compiles the sweeps with Numba into object code that needs no Numba to load.

`child` runs this in a process of its own, with Numba's optimiser off: that would optimise each function again
inside every caller, where one pass over the whole takes a fraction of the time.
"""

import re

import llvmlite.binding as llvm
import numba
from numba import types

from adtape._native import host, target_machine

from . import entries, hooks
from .compiled import ENTRY
from .shortcuts import take_shortcuts
from .units import UNITS

# These are rare or long, so one copy of each is enough. All else is inlined.
_CALLED = re.compile(
    r"\d(diagonalise|solve_stage|differentiate_implicit|_factor_jacobian|_wide_congruence|add_margin|_soften|centre|_survey|solve|_is_acceptable)B"
)
_C_LIBRARY = {"memcpy", "memmove", "memset", "sqrt", "log", "exp"}


def object_code(unit: str) -> bytes:
    hooks.register_rooms(UNITS[unit])
    take_shortcuts()
    dispatcher = numba.njit(types.int64(types.int64, types.int64), **hooks.OPTIONS)(getattr(entries, unit)())
    (compiled,) = dispatcher.overloads.values()
    text = compiled.library.get_llvm_str().replace("noinline", "").replace("optnone", "")
    module = llvm.parse_assembly(re.sub(r"(\nattributes #\d+ = ){ +}", r"\1{ nounwind }", text))  # None may be empty.
    for variable in module.global_variables:
        if not variable.is_declaration:
            variable.linkage = "internal"
    for function in module.functions:
        if function.name == compiled.fndesc.mangled_name:
            function.name, function.linkage = ENTRY, "external"
        elif not function.is_declaration:
            function.linkage = "internal"
            function.add_function_attribute("noinline" if _CALLED.search(function.name) else "alwaysinline")

    machine = target_machine(host(), 2)
    # Most loops run a handful of times, and the long ones use vectors already.
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    declared = {item.name for item in (*module.functions, *module.global_variables) if item.is_declaration}
    unresolved = {name for name in declared - _C_LIBRARY if not name.startswith("llvm.")}
    if unresolved:  # A call to one would crash.
        raise RuntimeError(f"the sweeps need symbols from outside: {sorted(unresolved)}")
    return machine.emit_object(module)
