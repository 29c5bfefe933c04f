"""The hooks in machine code. Importing this module tells Numba how to compile the sweeps; only `build` does."""

import inspect
import operator
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr, models, overload, register_jitable, register_model

from .._barrier import hooks as barrier_hooks
from .._shooting import FACTOR, RESOLVE, SUBSTITUTE
from .._sweeps import (
    COST,
    DONE,
    GUARDS_HOLD,
    IMPLICIT,
    LANES,
    NEEDS_PYTHON,
    NOT_FINITE,
    PATH,
    ROWS,
    SIZE,
    STATE,
    VALUE,
    Work,
    hooks,
)
from .indexing import confine
from .tables import ANY_STAGE, FIRST_SHARED, LAST_USED, NO_PATH

# Nothing is allocated, so nothing needs its references counted.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("pantoja.vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector = _VectorType()


@infer_getattr
class _NamedRows(AttributeTemplate):
    """In machine code, `Vectors` is its block, and each name is a row of that."""

    key = types.Array

    def generic_resolve(self, array: Any, name: str) -> Any:
        return array if name == "block" else array.copy(ndim=1) if name in ROWS else None


def _name_row(name: str) -> None:
    @lower_getattr(types.Array, name)
    def row(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        block, view = (
            context.make_array(kind)(context, builder, value),
            context.make_array(kind.copy(ndim=1))(context, builder),
        )
        side = builder.extract_value(block.shape, 1)
        data = builder.gep(block.data, [builder.mul(side, side.type(ROWS[name]))])
        context.populate_array(view, data=data, shape=[side], strides=[side.type(8)], itemsize=8, meminfo=None)
        return view._getvalue()


lower_getattr(types.Array, "block")(lambda context, builder, kind, value: value)
for _name in ROWS:
    _name_row(_name)


def _implements(hook: Callable[..., Any]) -> Callable[[Any], Any]:
    def register(function: Any) -> Any:
        overload(hook, jit_options=OPTIONS, strict=False)(lambda *arguments: function)
        return function

    return register


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, LANES), lanes))


def _place(context: Any, builder: Any, kind: Any, entry: Any, down: int = 0) -> Any:
    matrix, row, column = entry
    array = context.make_array(kind)(context, builder, matrix)
    row = builder.add(row, row.type(down))
    offset = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer())


@intrinsic
def _load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return confine(builder.load(_place(context, builder, matrix, values), align=8))

    return _vector(matrix, types.intp, types.intp), emit


@intrinsic
def _store(typing: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        confine(builder.store(values[3], _place(context, builder, matrix, values[:3]), align=8))

    return types.none(matrix, types.intp, types.intp, _vector), emit


@intrinsic
def _prefetch(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(_place(context, builder, matrix, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, _INDEX(1), _INDEX(3), _INDEX(1)])

    return types.none(matrix, types.intp, types.intp), emit


@intrinsic
def _zeros(typing: Any) -> Any:
    # Adding to -0.0 changes nothing, so the compiler may leave it out.
    return _vector(), lambda *arguments: ir.Constant(_VECTOR, [-0.0] * LANES)


@intrinsic
def _add_multiple(typing: Any, total: Any, factor: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), values[1], _INDEX(0))
        product = builder.fmul(_shuffle(builder, first, first, [0] * LANES), values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _vector(_vector, types.float64, _vector), emit


@intrinsic
def _transpose(typing: Any, source: Any, row: Any, column: Any, target: Any, to_row: Any, to_column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = [_place(context, builder, source, values[:3], k) for k in range(LANES)]
        rows = [confine(builder.load(place, align=8)) for place in places]
        for gap in (1, 2, 4):  # Exchange the off-diagonal parts of ever larger blocks.
            low = [LANES + k - gap if k & gap else k for k in range(LANES)]
            high = [LANES + k if k & gap else k + gap for k in range(LANES)]
            for k in range(LANES):
                if not k & gap:
                    pair = rows[k], rows[k + gap]
                    rows[k], rows[k + gap] = _shuffle(builder, *pair, low), _shuffle(builder, *pair, high)
        for k, vector in enumerate(rows):
            confine(builder.store(vector, _place(context, builder, target, values[3:], k), align=8))

    return types.none(source, types.intp, types.intp, target, types.intp, types.intp), emit


class _IndicesType(types.Type):
    """The address of a table that never changes."""

    def __init__(self) -> None:
        super().__init__("pantoja.indices")


@register_model(_IndicesType)
class _IndicesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _INDEX.as_pointer())


@intrinsic
def _indices(typing: Any, address: Any) -> Any:
    return _IndicesType()(types.int64), lambda _, builder, __, values: builder.inttoptr(values[0], _INDEX.as_pointer())


@intrinsic
def _index_at(typing: Any, table: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(confine(builder.load(builder.gep(values[0], values[1:])), "indices"), values[1].type)

    return types.intp(table, types.intp), emit


@overload(operator.getitem, jit_options=OPTIONS, strict=False)
def _read_index(table: Any, place: Any) -> Any:
    return (lambda table, place: _index_at(table, place)) if isinstance(table, _IndicesType) else None


@intrinsic
def _call(typing: Any, address: Any, constants: Any, buffers: Any) -> Any:
    """Call a kernel by its address, which keeps the sweeps free of any one model, and so fit to cache."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = zip(buffers, cgutils.unpack_tuple(builder, values[2]), strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        pointers.append(builder.inttoptr(values[1], pointers[0].type))
        kernel = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        confine(builder.call(builder.inttoptr(values[0], kernel.as_pointer()), pointers))

    return types.none(types.int64, types.int64, buffers), emit


_implements(hooks.load)(lambda matrix, row, column: _load(matrix, row, column))
_implements(hooks.store)(lambda matrix, row, column, vector: _store(matrix, row, column, vector))
_implements(hooks.prefetch)(lambda matrix, row, column: _prefetch(matrix, row, column))
_implements(hooks.zeros)(lambda: _zeros())
_implements(hooks.add_multiple)(lambda total, factor, vector: _add_multiple(total, factor, vector))
_implements(hooks.transpose)(lambda a, row, column, b, down, across: _transpose(a, row, column, b, down, across))
_implements(hooks.indices)(lambda table: _indices(table))
_implements(hooks.can_run)(lambda work, row: row[PATH] >= 0)
_implements(hooks.path_of)(lambda work, i, p, row, following: work.model.paths[int(row[PATH])])


@_implements(hooks.call)
def call(work: Work, path: Any, kernel: int, row: np.ndarray, following: np.ndarray, J: Any, M: Any) -> None:
    buffers = (row, following, work.vectors.block, work.passive, work.D, M, J, work.model.scratch)
    _call(path.kernels[kernel], path.constants, buffers)


@_implements(hooks.subtract_row)
def subtract_row(matrix: np.ndarray, target: int, factor: float, source: int, start: int, stop: int) -> None:
    for k in range(start, stop):
        matrix[target, k] -= factor * matrix[source, k]


@_implements(hooks.evaluate)
def evaluate(work: Work, i: int, p: int, final: bool, row: np.ndarray, following: np.ndarray) -> int:
    """Try the path last used, then the stage's own, then all that are shared."""
    model, vectors = work.model, work.vectors
    number, lists_tried = model.bookmarks[LAST_USED], 0
    while True:
        while number == NO_PATH:
            lists_tried += 1
            if lists_tried == 3:
                return NEEDS_PYTHON
            if lists_tried == 2:
                number = model.bookmarks[FIRST_SHARED]
            elif model.first_own.shape[0] and i >= 0:
                number = model.first_own[i]
        path = model.paths[number]
        if path.q == row[SIZE] and path.p == p and path.final == final:
            hooks.call(work, path, VALUE, row, following, row, work.M)
            if vectors.report[GUARDS_HOLD] != 0.0:
                break
        number = path.next if lists_tried else NO_PATH
    if path.stage == ANY_STAGE:
        model.bookmarks[LAST_USED] = number
    row[PATH], following[SIZE] = number, path.outputs
    check = 0.0 * vectors.report[COST]
    for j in range(path.outputs):
        check += 0.0 * (vectors.residual[j] if path.form == IMPLICIT else following[STATE + j])
    return DONE if check == 0.0 else NOT_FINITE


@intrinsic
def _call_unit(typing: Any, address: Any, kind: Any, arguments: Any) -> Any:
    """Call another unit by Numba's convention, in which places for the result and for an exception come first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, exception = (cgutils.alloca_once(builder, values[0].type) for _ in range(2))
        entry = ir.FunctionType(_INDEX, [result.type, exception.type, values[1].type, values[2].type])
        builder.call(builder.inttoptr(values[0], entry.as_pointer()), [result, exception, *values[1:]])
        return builder.load(result)

    return types.int64(types.int64, types.int64, types.int64), emit


@_implements(barrier_hooks.run)
def run(passes: Any, kind: int) -> int:
    status = _call_unit(passes.function, kind, passes.arguments) & 15
    if status == DONE and (kind in (FACTOR, RESOLVE)):
        status = _call_unit(passes.function, SUBSTITUTE, passes.arguments) & 15
    return status


def register_rooms(rooms: Iterable[str]) -> None:
    """Let Numba compile every function in these rooms, but for their hooks."""
    prefixes = tuple(f"{__name__.partition('.')[0]}.{room}." for room in rooms)
    for name, module in list(sys.modules.items()):
        if name.startswith(prefixes) and not name.endswith(".hooks"):
            for function in vars(module).values():
                if inspect.isfunction(function) and function.__module__ == name:
                    register_jitable(**OPTIONS)(function)
