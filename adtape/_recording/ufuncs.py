"""NumPy's universal functions on followed numbers, with their methods and options."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._calculus import ROUNDINGS, fmod, rules
from . import scalars
from .array import (
    HANDLERS,
    MASKED,
    Array,
    array_kind,
    as_array,
    converted,
    handles,
    holds,
    is_active,
    is_masked,
    objects,
    packed,
    pinned,
    plain_index,
)
from .errors import refusal, state
from .number import PLAIN, Number, bitwise
from .scalars import ACTIVE, COUNTS, FRACTIONAL, LOG_2, NUMPY, ONE, REAL, ZERO, Followed, kind_of, retyped, widened
from .shadows import all_seen, seen, writable
from .signatures import UNSET, unsupported

SPARSE_FROM = 256  # entries in a constant matrix, beyond which its zeros are skipped


def _same_kind(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda a: retyped(function(a), kind_of(a))


def _widest(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: retyped(function(a, b), (kind_of(a) | kind_of(b)) & REAL | NUMPY)


_PRIMITIVE = "sqrt cbrt exp expm1 log log1p log2 log10 fabs floor sin cos tan sinh cosh tanh"
_COMPOSED = (
    "less less_equal equal not_equal isfinite isnan isinf logical_and logical_or logical_xor logical_not signbit "
    "copysign ceil trunc rint remainder floor_divide power hypot logaddexp exp2 heaviside radians degrees"
)

# By the name of a ufunc, what it does to each entry.
ENTRYWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(rules, name) for name in _PRIMITIVE.split()},
    **{name: getattr(scalars, name) for name in _COMPOSED.split()},
    **{f"arc{name}": getattr(rules, f"a{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": lambda a: a.conjugate(),
    "divide": rules.div,
    "absolute": rules.fabs,
    "fmod": _widest(fmod),
    "square": lambda a: a * a,
    "reciprocal": lambda a: rules.div(ONE, a) if kind_of(a) & FRACTIONAL else np.reciprocal(pinned(a)),
    "float_power": lambda a, b: scalars.power(widened(a, REAL), b),
    "sign": _same_kind(scalars.sign),
    "greater": lambda a, b: scalars.less(b, a),
    "greater_equal": lambda a, b: scalars.less_equal(b, a),
    "maximum": _widest(scalars.maximum),
    "minimum": _widest(scalars.minimum),
    "fmax": _widest(lambda a, b: scalars.where(scalars.logical_or(scalars.less(a, b), scalars.isnan(a)), b, a)),
    "fmin": _widest(lambda a, b: scalars.where(scalars.logical_or(scalars.less(b, a), scalars.isnan(a)), b, a)),
    "clip": lambda a, low, high: scalars.minimum(scalars.maximum(a, low), high),
    "logaddexp2": lambda a, b: rules.div(scalars.logaddexp(a * LOG_2, b * LOG_2), LOG_2),
    "deg2rad": scalars.radians,
    "rad2deg": scalars.degrees,
    "ldexp": lambda a, b: a * scalars.exp2(b),
    "bitwise_and": bitwise(scalars.logical_and, operator.and_),
    "bitwise_or": bitwise(scalars.logical_or, operator.or_),
    "bitwise_xor": bitwise(scalars.logical_xor, operator.xor),
    "invert": bitwise(scalars.logical_not, operator.invert),
}

_PAIRS: dict[str, Callable[..., Any]] = {
    "divmod": lambda a, b: (np.floor_divide(a, b), np.remainder(a, b)),
    "modf": lambda a: (a - np.trunc(a), np.trunc(a)),
}

# The products: how many axes of each operand they act on, and what they do with those axes last.
_CORES: dict[str, tuple[tuple[int, int], Callable[[Any, Any], Any]]] = {
    "matmul": ((2, 2), lambda a, b: product(np.matmul, a, b)),
    "vecdot": ((1, 1), lambda a, b: np.sum(np.multiply(np.conjugate(a), b), axis=-1)),
    "matvec": ((2, 1), lambda a, b: product(np.matmul, a, as_array(b)[..., None])[..., 0]),
    "vecmat": ((1, 2), lambda a, b: product(np.matmul, np.conjugate(as_array(a))[..., None, :], b)[..., 0, :]),
}

# NumPy's own loops over objects do these right, and faster.
_NATIVE = frozenset({np.add, np.subtract, np.multiply, np.negative})

# NumPy's loops over a plain array of objects call a method of each entry.
for _name, _function in ENTRYWISE.items():
    if not hasattr(Number, _name):
        setattr(Number, _name, lambda *operands, function=_function: function(*operands))


def operand(thing: Any) -> np.ndarray:
    if type(thing) is float:
        return np.array(thing, dtype=object)
    return objects(thing if isinstance(thing, np.ndarray) and thing.dtype.kind != "c" else as_array(thing))


def entrywise(function: Callable[..., Any], *operands: Any) -> Any:
    """Broadcast a scalar function."""
    return packed(np.frompyfunc(function, len(operands), 1)(*map(operand, operands)))


def _on_entries(ufunc: np.ufunc) -> Callable[..., Any]:
    function = ENTRYWISE[ufunc.__name__]

    def apply(*entries: Any) -> Any:
        for entry in entries:
            if isinstance(entry, Followed):
                return function(*entries)
        return ufunc(*entries)

    return apply


@functools.cache
def _over_objects(ufunc: np.ufunc) -> np.ufunc:
    if ufunc in _NATIVE:
        return ufunc
    # An identity of None lets a reduction run over several axes at once.
    identity = {"identity": None} if ufunc.nin == 2 else {}
    return np.frompyfunc(_on_entries(ufunc), ufunc.nin, 1, **identity)


def product(multiply: Callable[..., Any], a: Any, b: Any) -> Any:
    """np.matmul or np.dot."""
    if _is_large_constant(a) and 1 <= np.ndim(b) <= 2:
        return packed(_sparse_product(np.asarray(a), operand(b)))
    if _is_large_constant(b) and 1 <= np.ndim(a) <= 2:
        return packed(_sparse_product(np.asarray(b).T, operand(a).T).T)
    return packed(multiply(operand(a), operand(b)))


def _is_large_constant(a: Any) -> bool:
    return isinstance(a, np.ndarray) and a.ndim == 2 and a.size > SPARSE_FROM and not a.dtype.hasobject


def _sparse_product(matrix: np.ndarray, other: np.ndarray) -> np.ndarray:
    if matrix.shape[1] != len(other):
        raise ValueError(f"shapes {matrix.shape} and {other.shape} are not aligned")
    result = np.full(matrix.shape[:1] + other.shape[1:], 0.0, dtype=object)
    for k, row in enumerate(matrix):
        (used,) = row.nonzero()
        if used.size:
            result[k] = np.dot(row[used].astype(object), other[used])
    return result


def _along_axes(name: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """A product whose options say which axes it acts on."""
    counts, multiply = _CORES[name]
    axes = options.get("axes") or [options.get("axis", tuple(range(-count, 0))) for count in counts]
    moved = [
        np.moveaxis(as_array(a), places, range(-np.size(places), 0)) for a, places in zip(inputs, axes, strict=False)
    ]
    result = multiply(*moved)
    if options.get("keepdims"):
        return np.expand_dims(result, axes[2] if len(axes) > 2 else options.get("axis", -1))
    return np.moveaxis(result, range(-np.size(axes[2]), 0), axes[2]) if len(axes) > 2 and np.ndim(result) else result


def _call(ufunc: np.ufunc, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    if name in _CORES:
        plain = options.keys().isdisjoint(("axes", "axis", "keepdims"))
        return _CORES[name][1](*inputs) if plain else _along_axes(name, inputs, options)
    if name in _PAIRS:
        return _PAIRS[name](*inputs)
    if all(isinstance(part, (Followed, *PLAIN)) for part in inputs):
        # An operator of a NumPy scalar would come straight back here.
        numbers = (part.item() if isinstance(part, np.generic) else part for part in inputs)
        return packed(ENTRYWISE[name](*(widened(a, NUMPY) if isinstance(a, Followed) else a for a in numbers)))
    return packed(_over_objects(ufunc)(*map(operand, inputs)))


def _reduction(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    entries = operand(inputs[0])
    if not entries.size:
        return getattr(ufunc, method)(np.zeros(entries.shape), *inputs[1:], **options)
    if ufunc.__name__.startswith("logical"):
        entries = converted(entries, NUMPY)
    elif ufunc in (np.add, np.multiply) and not array_kind(entries) & COUNTS:
        entries = converted(entries, NUMPY | COUNTS)
    mask = options.pop("where", True)
    if mask is not True:
        entries = operand(np.where(mask, as_array(entries), options.get("initial", ufunc.identity)))
    return packed(getattr(_over_objects(ufunc), method)(entries, *pinned(inputs[1:]), **options))


def _narrow_result(inputs: tuple[Any, ...]) -> np.dtype | None:
    """Python's own floats take the type of a narrow array or scalar that they meet."""
    narrow, active = None, False
    for part in inputs:
        if isinstance(part, Followed) and part.kind & (NUMPY | ACTIVE) == ACTIVE:
            active = True
        elif isinstance(part, np.ndarray | np.generic) and part.dtype in ROUNDINGS:
            narrow = part.dtype
        elif type(part) not in (float, int):
            return None
    return narrow if active else None


def _result(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if not holds(inputs):
        return getattr(ufunc, method)(*inputs, **options)
    name = ufunc.__name__
    if name not in ENTRYWISE and name not in _CORES and name not in _PAIRS:
        if is_active(inputs):
            raise refusal(f"the derivative of {name} is not known")
        return getattr(ufunc, method)(*pinned(inputs), **options)
    if options.get("signature") is not None:
        raise unsupported(name, "signature")
    dtype = options.pop("dtype", None) or _narrow_result(inputs)
    if dtype is not None and method != "reduceat":
        inputs = tuple(as_array(part, dtype) for part in inputs)
    if method == "__call__":
        return _call(ufunc, inputs, options)
    if method == "outer":
        return packed(_over_objects(ufunc).outer(*map(operand, inputs)))
    return _reduction(ufunc, method, inputs, options)


@handles(np.ufunc)
def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if len(inputs) > 1 and (is_masked(inputs[0]) or is_masked(inputs[1])):
        return getattr(ufunc, method)(*map(HANDLERS[MASKED], inputs), **options)
    if not options and method == "__call__":
        if ufunc in _NATIVE and Array in (types := set(map(type, inputs))) and types <= {Array, float}:
            return packed(ufunc(*map(operand, inputs)))
        if ufunc is np.matmul and type(inputs[0]) is Array is type(inputs[1]):
            return product(np.matmul, *inputs)
        if len(inputs) == 1 and isinstance(inputs[0], Followed) and ufunc.__name__ in ENTRYWISE:
            return widened(ENTRYWISE[ufunc.__name__](inputs[0]), NUMPY)
        return _as_matrix(_result(ufunc, method, all_seen(inputs), options), inputs)
    inputs = all_seen(inputs)
    options = {name: option for name, option in options.items() if option is not UNSET}
    if method == "at":
        target = objects(writable(inputs[0]))
        return _over_objects(ufunc).at(target, plain_index(inputs[1]), *map(operand, inputs[2:]))
    outs = options.pop("out", ())
    mask = options.pop("where", True) if method in ("__call__", "outer") else True
    result = _result(ufunc, method, inputs, options)
    if not outs:
        return result if mask is True else np.where(mask, result, ZERO)
    for out, values in zip(outs, result if ufunc.nout > 1 else (result,), strict=True):
        if out.dtype.kind in "biu" and kind_of(operand(values).flat[0]) & REAL == REAL:
            raise TypeError(f"cannot cast the output of ufunc {ufunc.__name__!r} from float64 to {out.dtype}")
        copy_to(out, values, where=mask)
    return outs[0] if len(outs) == 1 else outs


def _as_matrix(result: Any, inputs: tuple[Any, ...]) -> Any:
    if np.matrix in map(type, inputs) and isinstance(result, np.ndarray):
        return np.asarray(result).view(np.matrix)
    return result


def store(array: np.ndarray, index: Any, values: Any) -> None:
    """array[index] = values, where any of the three may be followed."""
    array, index, values = seen(array), all_seen(index), all_seen(values)
    if type(array) is not Array and array.dtype.kind in "fc" and (holds(values) or type(index) is Array):
        array = writable(array)
    if type(array) is Array:
        narrow = state.shadows.narrow_type(array) if state.shadows is not None and state.shadows.narrow else None
        array[index] = values if narrow is None else as_array(values, narrow)
    elif array.dtype.kind in "biu" and holds(values):
        array[plain_index(index)] = pinned(as_array(values, array.dtype))
    else:
        array[plain_index(index)] = values


@handles(np.copyto)
def copy_to(dst: np.ndarray, src: Any, casting: Any = None, where: Any = True) -> None:
    store(dst, ..., src if where is True else np.where(where, src, seen(dst)))
