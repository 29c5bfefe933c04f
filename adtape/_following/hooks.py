"""What operators, subscripts and attributes do in rewritten bytecode.

They do what Python does, except that the user's special methods and properties are redirected as calls are, and that
a plain array which holds tape values is replaced by its shadow.
"""

import functools
import operator
import re
import sys
from collections import deque
from collections.abc import Callable
from types import MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from .._recording import (
    ACTIVE,
    FRACTIONAL,
    HANDLERS,
    MASKED,
    NUMPY,
    Array,
    Followed,
    IdentityTested,
    Value,
    all_seen,
    array_kind,
    as_array,
    as_name,
    dtype_of,
    followed_in,
    holds,
    is_active,
    is_library,
    is_masked,
    kind_of,
    nested,
    peek,
    pinned,
    plain_index,
    reading,
    refusal,
    seen,
    shown,
    state,
    store,
    writable,
    written,
)
from .redirect import ALWAYS, HOOKS, announced, call_library, callee, class_attribute, is_users, iterable, own_method
from .versions import interpolation

_MANAGING = ("__enter__", "__exit__")
_SIMPLE = frozenset({Value, float, int, bool, np.float64, Array})
_RAW_MEMORY = frozenset({"ctypes", "data", "tobytes", "tofile", "__array_interface__", "__array_struct__"})
# Plain numbers are no sequences either, and code often asks that by trying.
_TAPE_ONLY = re.compile(r"(?!.*(has no len|iterable|subscriptable)).*\b(Value|Array)\b")


def _dispatch(operation: Callable[[Any, Any], Any], a: Any, b: Any, names: tuple[str, ...]) -> Any:
    """Python's protocol for a binary operator, with the user's methods redirected. The last name is the reflection."""
    attempts = [(a, name, b) for name in names[:-1]]
    reflection = class_attribute(type(b), names[-1])
    overrides = isinstance(b, type(a)) and reflection is not class_attribute(type(a), names[-1])
    attempts.insert(len(attempts) - overrides, (b, names[-1], a))
    if any(is_users(class_attribute(type(first), name)) for first, name, _ in attempts):
        for first, name, second in attempts:
            method = own_method(first, name)
            if method is None and not isinstance(first, list | tuple | str | type):
                method = getattr(first, name, None)
            if method is not None and (result := method(second)) is not NotImplemented:
                return result
    return operation(a, b)


def _is_sparse(thing: Any) -> bool:
    return type(thing).__module__.startswith("scipy.sparse")


def _binary(*names: str) -> Callable[[Any, Any], Any]:
    operation = getattr(operator, names[0])
    in_place = len(names) == 3

    def hook(a: Any, b: Any) -> Any:
        if type(a) in _SIMPLE and type(b) in _SIMPLE:
            return operation(a, b)
        if isinstance(a, str):
            if names[-1] == "__rmod__":
                return _formatted(a, b)
            if names[0] in ("__eq__", "__ne__"):
                as_name((a, b))
        left, right = seen(a), seen(b)
        if isinstance(left, np.ndarray | np.floating) or isinstance(right, np.ndarray | np.floating):
            if not (in_place and type(left) is list):
                left = announced(left)
            right = announced(right)
            if (is_masked(left) and holds(right)) or (is_masked(right) and holds(left)):
                left, right = HANDLERS[MASKED](left), HANDLERS[MASKED](right)
            if _is_sparse(left) and type(right) is Array and _is_product(names, left):
                return left.toarray() @ right
            if _is_sparse(right) and type(left) is Array and _is_product(names, right):
                return left @ right.toarray()
        if names[-1] == "__rpow__" and isinstance(b, Followed) and type(a).__module__.startswith("scipy.spatial"):
            return HANDLERS["scipy.spatial.Rotation.__pow__"](a, b)  # It would convert b, and not defer to it.
        result = _dispatch(operation, left, right, names)
        return a if in_place and result is left else result

    return hook


def _formatted(template: str, values: Any) -> str:
    numbers = list(followed_in(tuple(values.values()) if type(values) is dict else values))
    if not numbers:
        return template % values
    if type(values) is dict:
        return written(template % {name: nested(shown, value) for name, value in values.items()}, numbers)
    return written(template % nested(shown, values), numbers)


def _is_product(names: tuple[str, ...], sparse: Any) -> bool:
    return "__matmul__" in names or ("__mul__" in names and type(sparse).__name__.endswith("matrix"))


def _get_item(container: Any, index: Any) -> Any:
    cls = type(container)
    if type(index) is not int and cls in (list, tuple, np.ndarray) and state.tables is not None:
        entry = state.tables.item(container, index)
        if entry is not None:
            return entry
    if (cls is Array and type(index) is int) or cls is list or cls is tuple:
        if cls is list and type(index) is int and index < -1 and state.trace is not None:
            state.trace.written.consulted.add(id(container))
        return container[index]
    if isinstance(container, dict):
        as_name(index)
        if cls is dict:
            return container[index]
    if isinstance(container, np.ndarray):
        return seen(container)[plain_index(all_seen(index))]
    if isinstance(container, Followed) and container.kind & NUMPY:
        return as_array(container)[index]
    if cls is type(np.r_) or cls is type(np.c_):
        return call_library(cls.__getitem__, container, index)
    return (own_method(container, "__getitem__") or functools.partial(operator.getitem, container))(index)


def _set_item(value: Any, container: Any, index: Any) -> None:
    if isinstance(container, np.ndarray):
        if type(value) is not Value and container.dtype.kind in "fiu":
            reading(value)
        store(container, index, value)
        if state.trace is not None and type(container) is np.ndarray and container.dtype.kind in "fi":
            state.trace.written.sequence(container)
    elif type(container) is np.flatiter:
        array = container.base
        positions = np.arange(array.size)[plain_index(index)].ravel()
        store(array, np.unravel_index(positions, array.shape), np.resize(all_seen(value), positions.size))
    elif method := own_method(container, "__setitem__"):
        method(index, value)
    elif isinstance(container, dict) and holds(index) and not is_active(index):
        # A memo by stage number outlives the recording.
        container[pinned(index)] = value if is_active(value) else pinned(value)
    else:
        container[index] = seen(value) if type(index) is slice else value
        if state.trace is not None and type(container) in (list, deque):
            state.trace.written.sequence(container)
        elif state.trace is not None and isinstance(container, dict) and type(index) in (str, int):
            state.trace.written.item(container, index)


def _attribute(owner: Any, name: str) -> Any:
    cls = type(owner)
    if cls is ModuleType:
        return getattr(owner, name)
    if isinstance(owner, np.ndarray):
        owner = seen(owner)
        if name in _RAW_MEMORY and holds(owner) and not is_library(sys._getframe(1).f_globals):
            raise refusal(f"`{name}` asks for the raw memory of an array that holds tape values")
        if cls is np.matrix and name == "I" and holds(owner):
            return HANDLERS[np.linalg.inv](owner)
        if name in ("real", "imag") and type(owner) is not Array and holds(owner):  # NumPy takes objects to be real.
            return np.asarray(getattr(as_array(owner), name)).view(np.matrix if cls is np.matrix else Array)
        return dtype_of(array_kind(owner)) if name == "dtype" and type(owner) is Array else getattr(owner, name)
    if name == "__class__":
        return HANDLERS[type](owner)
    descriptor = class_attribute(cls, name)
    fallback = own_method(owner, "__getattr__") if hasattr(cls, "__getattr__") else None
    try:
        if isinstance(descriptor, property) and is_users(descriptor.fget):
            return callee(descriptor.fget)(owner)
        if type(descriptor) is functools.cached_property and name not in vars(owner):
            vars(owner)[name] = callee(descriptor.func)(owner)
        return getattr(owner, name) if fallback is None else class_attribute(cls, "__getattribute__")(owner, name)
    except AttributeError:
        if fallback is None:
            if not (isinstance(descriptor, property) and hasattr(cls, "__getattr__")):
                raise
            return getattr(owner, name)
    return fallback(name)


def _set_attribute(value: Any, owner: Any, name: str) -> None:
    if isinstance(owner, np.ndarray) and name in ("real", "imag"):
        owner, value = writable(owner) if holds(all_seen(value)) else seen(owner), all_seen(value)
    descriptor = class_attribute(type(owner), name)
    if isinstance(descriptor, property) and is_users(descriptor.fset) and type(owner).__setattr__ is object.__setattr__:
        callee(descriptor.fset)(owner, value)
    else:
        (own_method(owner, "__setattr__") or functools.partial(setattr, owner))(name, value)
        if state.trace is not None and (type(descriptor) is MemberDescriptorType or type(owner) is type):
            state.trace.written.attribute(owner, name, name)
        elif state.trace is not None and type(attributes := getattr(owner, "__dict__", None)) is dict:
            state.trace.written.item(attributes, name)
            if isinstance(value, Followed | Array):
                state.trace.stored[id(owner), name] = attributes


def _negative(a: Any) -> Any:
    method = None if type(a) in _SIMPLE else own_method(a, "__neg__")
    return -seen(a) if method is None else method()


def _identical(a: Any, b: Any) -> bool:
    if a is not b and (isinstance(a, Followed) or isinstance(b, Followed)):
        numbers = [each for each in (a, b) if isinstance(each, Followed | float | int | np.generic)]
        if len(numbers) == 2 and not any(kind_of(each) & FRACTIONAL for each in numbers):
            return pinned(a) is pinned(b)
        if len(numbers) == 2 and not is_active(numbers) and all(kind_of(each) & FRACTIONAL for each in numbers):
            raise _identity_tested()
    if state.trace is not None and state.trace.stand_ins and a is not b:
        copied = id(a) in state.trace.stand_ins or id(b) in state.trace.stand_ins
        if copied and HANDLERS[type](a) is HANDLERS[type](b):
            raise _identity_tested()
    return seen(a) is seen(b)


def _member(thing: Any) -> Any:
    """The left side of `in`, which finds NaN by its identity alone."""
    if isinstance(thing, Followed) and thing.kind & (FRACTIONAL | ACTIVE) == FRACTIONAL and thing != thing:
        raise _identity_tested()
    return as_name(thing)


def _id(thing: Any) -> int:
    if state.trace is not None and id(thing) in state.trace.stand_ins:
        raise _identity_tested()
    return id(thing)


def _identity_tested() -> Exception:
    return refusal("the identity of a stand-in for an argument was tested", "Compare values", IdentityTested)


ALWAYS.update({id: _id, operator.is_: _identical, operator.is_not: lambda a, b: not _identical(a, b)})


def _matched(subject: Any, cls: Any) -> Any:
    """The subject of a class pattern, which asks for the real type."""
    if not isinstance(subject, Followed) or isinstance(subject, cls) or not isinstance(peek(subject), cls):
        return subject
    if is_active(subject):
        raise refusal(f"a value that depends on the inputs was matched with {cls.__name__}()", "Use isinstance")
    return subject.pin()


def _caught(error: BaseException) -> BaseException:
    """A handler may hide an error that only tape values cause, and the check does not vary the passive inputs."""
    if state.trace is not None and isinstance(error, TypeError | AttributeError) and _TAPE_ONLY.match(str(error)):
        state.trace.pin_passive()
    return error


class _Managed:
    """Python calls a context manager's methods itself, so this calls them redirected."""

    def __init__(self, manager: Any) -> None:
        self._enter, self._exit = (own_method(manager, name) or getattr(manager, name) for name in _MANAGING)

    def __enter__(self) -> Any:
        return self._enter()

    def __exit__(self, *error: Any) -> Any:
        return self._exit(*error)


def _managed(manager: Any) -> Any:
    methods = [class_attribute(type(manager), name) for name in _MANAGING]
    return _Managed(manager) if None not in methods and any(map(is_users, methods)) else manager


def _hooks() -> dict[str, Callable[..., Any]]:
    hooks: dict[str, Callable[..., Any]] = {
        "callee": callee,
        "iterable": iterable,
        "attribute": _attribute,
        "set_attribute": _set_attribute,
        "SUBSCR": _get_item,
        "set_item": _set_item,
        "negative": _negative,
        "seen": seen,
        "member": _member,
        "matched": _matched,
        "caught": _caught,
        "identical": _identical,
        "managed": _managed,
        "interpolation": interpolation,
    }
    arithmetic = (
        "ADD:add SUBTRACT:sub MULTIPLY:mul TRUE_DIVIDE:truediv FLOOR_DIVIDE:floordiv REMAINDER:mod POWER:pow "
        "MATRIX_MULTIPLY:matmul AND:and OR:or XOR:xor LSHIFT:lshift RSHIFT:rshift"
    )
    for opcode, name in (pair.split(":") for pair in arithmetic.split()):
        hooks[opcode] = _binary(f"__{name}__", f"__r{name}__")
        hooks[f"INPLACE_{opcode}"] = _binary(f"__i{name}__", f"__{name}__", f"__r{name}__")
    for name, mirror in (("lt", "gt"), ("le", "ge"), ("eq", "eq"), ("ne", "ne"), ("gt", "lt"), ("ge", "le")):
        hooks[name.upper()] = _binary(f"__{name}__", f"__{mirror}__")
    return hooks


HOOKS.update(_hooks())
