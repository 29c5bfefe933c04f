"""Compiles the sweeps with Numba into object code that needs no Numba to load.

`compiled` runs this in a process of its own, with Numba's optimiser off: that would optimise each function again
inside every caller, where one pass over the whole takes a fraction of the time.
"""

import re
import sys
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from adtape._native import host, target_machine

from .._sweeps import TALLY, Given, Settings, Span, Work, sweep
from . import hooks as native
from .compiled import ENTRY
from .tables import PATH_RECORD, Tables

# These are rare or long, so one copy of each is enough. All else is inlined.
_CALLED = re.compile(r"\d(diagonalise|solve_stage|differentiate_implicit|_factor_jacobian|congruence)B")
_C_LIBRARY = {"memcpy", "memmove", "memset", "sqrt"}


def _array(dimensions: int, element: Any = types.float64, layout: str = "C") -> Any:
    return types.Array(element, dimensions, layout)


def _named(kind: Any, default: Any, **others: Any) -> Any:
    return types.BaseTuple.from_types([others.get(name, default) for name in kind._fields], kind)


def _argument_types() -> Any:
    paths = _array(1, numba.from_dtype(PATH_RECORD))
    tables = _named(Tables, _array(1, types.int64), paths=paths, scratch=_array(1), implicit=types.boolean)
    work = _named(Work, _array(2), model=tables, passive=_array(1), order=_array(2, types.int64))
    strided = {"sizes": _array(1, types.int64, "A"), "blocks": _array(3, layout="A"), "lifts": _array(1, layout="A")}
    given = _named(Given, _array(2, layout="A"), **strided)
    span = _named(Span, types.int64, jacobians_kept=types.boolean)
    tallies = _array(1, numba.from_dtype(TALLY))
    return types.Tuple([types.int64, numba.typeof(Settings()), span, work, given, _array(2), tallies])


@intrinsic
def _unpack(typing: Any, address: Any) -> Any:
    """Read the arguments as `compiled.describe` wrote them."""
    arguments = _argument_types()

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offsets = iter(range(0, 1 << 20, 8))

        def word(kind: Any) -> Any:
            place = builder.add(values[0], values[0].type(next(offsets)))
            return builder.load(builder.inttoptr(place, kind.as_pointer()), align=1)

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(part) for part in kind])
            if not isinstance(kind, types.Array):
                return context.cast(builder, word(ir.DoubleType()), types.float64, kind)
            array = context.make_array(kind)(context, builder)
            data = builder.inttoptr(word(ir.IntType(64)), array.data.type)
            shape, strides = ([word(ir.IntType(64)) for _ in range(kind.ndim)] for _ in range(2))
            size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
            context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
            return array._getvalue()

        return read(arguments)

    return arguments(types.int64), emit


def _entry(address: int) -> int:
    kind, settings, span, work, given, rows, tallies = _unpack(address)
    stage, status = sweep(kind, work, given, settings, span, rows, tallies)
    return 8 * stage + status


def object_code() -> bytes:
    dispatcher = numba.njit(types.int64(types.int64), **native.OPTIONS)(_entry)
    (compiled,) = dispatcher.overloads.values()
    module = llvm.parse_assembly(compiled.library.get_llvm_str().replace("noinline", "").replace("optnone", ""))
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


if __name__ == "__main__":
    with open(sys.argv[1], "wb") as file:
        file.write(object_code())
