"""Runs the user's code so that it can take tape values, whatever it calls and however that was imported.

Each function that is reached runs as a temporary copy with rewritten bytecode. The copy shares its globals, closure
and defaults, and asks `callee` what to call in place of each callable. No module or function is ever modified.
"""

import builtins
import dataclasses
import functools
import operator
import sys
from collections.abc import Callable
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ._array import HANDLERS, Array, array_kind, as_array, dtype_of, handles, holds, is_active, numpy_call, peeked
from ._array import pinned, plain_index
from ._bytecode import Rewriter, is_rewritten
from ._errors import is_library, package_of, refusal, state
from ._scalars import COUNTS, Followed
from ._shadows import Shadows, all_seen, seen, shadowing, writable
from ._trace import Value
from ._ufuncs import store

# What stands in for a function whatever its arguments, since they may yield followed numbers only when they are used.
ALWAYS: dict[Any, Callable[..., Any]] = {}

# The functions that the user has registered, by `identity`. Each stand-in keeps its function alive.
REGISTERED: dict[Any, Callable[..., Any]] = {}

# These read their caller's frame, or only store what they are given.
_UNTOUCHED = frozenset(
    map(id, (super, locals, globals, vars, dir, eval, exec, len, range, setattr, id, builtins.__build_class__, sys._getframe))
)
_CONTAINERS = (list, dict, set)
_DISPATCHER = type(np.sum)
_CACHE = type(functools.cache(len))
_SIMPLE = frozenset({Value, float, int, bool, np.float64, Array})


def wrap(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, able to take tape values and doublets. On plain values it is just called.

    Inside it, and in everything that it calls, `math.sin(x)`, `float(x)`, `np.zeros(3)[0] = x` and their kind keep
    the derivative.
    """

    def wrapped(*arguments: Any, **options: Any) -> Any:
        if state.shadows is None and not _any_held(arguments, options):
            return function(*arguments, **options)
        return _redirected(lambda: callee(function)(*arguments, **options))

    wrapped.__wrapped__ = function  # type: ignore[attr-defined]
    return wrapped


def _redirected(call: Callable[[], Any]) -> Any:
    if state.shadows is not None:
        return all_seen(call())
    with shadowing(Shadows()):
        return all_seen(call())


def _any_held(arguments: tuple[Any, ...], options: dict[str, Any]) -> bool:
    return holds(arguments) or (bool(options) and holds(tuple(options.values())))


def rewritten(function: FunctionType) -> FunctionType:
    code = _rewriter(function.__code__)
    copy = FunctionType(code, function.__globals__, function.__name__, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _is_users(function: Any) -> bool:
    """Whether it is Python code to be followed whatever its arguments. Parts of functools only pass calls on."""
    if type(function) is not FunctionType:
        return False
    namespace = function.__globals__
    return not is_library(namespace) or namespace is vars(functools) or function is dataclasses.replace


def _class_attribute(cls: type, name: str) -> Any:
    for base in cls.__mro__:
        if name in base.__dict__:
            return base.__dict__[name]
    return None


def identity(function: Any) -> Any:
    """A key for a callable. A method is bound anew each time that it is looked up."""
    if type(function) is MethodType:
        return id(function.__func__), id(function.__self__)
    return function if type(function) is BuiltinFunctionType else id(function)


def callee(function: Any) -> Any:
    """What redirected code calls in place of `function`."""
    if state.shadows is None or id(function) in _UNTOUCHED or not callable(function):
        return function
    if REGISTERED and identity(function) in REGISTERED:
        return REGISTERED[identity(function)]
    cls = type(function)
    if cls is np.ufunc:
        return functools.partial(_call_ufunc, function)
    if _is_users(function):
        return function if is_rewritten(function.__code__) else rewritten(function)
    if cls is MethodType:
        return MethodType(callee(function.__func__), function.__self__)
    if cls is functools.partial:
        return functools.partial(callee(function.func), *function.args, **function.keywords)
    if cls is _CACHE:
        return functools.partial(_call_cached, function)
    if cls is BuiltinFunctionType and isinstance(function.__self__, _CONTAINERS) and function.__name__ != "extend":
        return function
    if cls in (FunctionType, BuiltinFunctionType, _DISPATCHER) or isinstance(function, type):
        return _for_named(function)
    if hasattr(cls, "py_func") or (cls.__module__.startswith("numba") and hasattr(function, "py_func")):
        return callee(function.py_func)
    call = _class_attribute(cls, "__call__")
    if type(call) is FunctionType:
        return MethodType(callee(call), function)
    return functools.partial(_call_library, function)


def _for_named(function: Any) -> Any:
    if function in ALWAYS:
        return ALWAYS[function]
    if isinstance(function, type):
        call = _class_attribute(type(function), "__call__")
        if _is_users(call):
            return MethodType(callee(call), function)
        steps = function.__new__, _class_attribute(function, "__init__")
        if call is type.__dict__["__call__"] and any(_is_users(f) and not is_rewritten(f.__code__) for f in steps):
            return functools.partial(_construct, function)
        if function not in HANDLERS and package_of(function) not in ("builtins", "numpy", "scipy", "itertools"):
            return function
    return functools.partial(_call_library, function)


def _construct(cls: Any, /, *arguments: Any, **options: Any) -> Any:
    new = cls.__new__
    instance = (callee(new) if _is_users(new) else new)(cls, *arguments, **options)
    if isinstance(instance, cls) and type(instance).__init__ is not object.__init__:
        callee(type(instance).__init__)(instance, *arguments, **options)
    return instance


def _call_cached(function: Any, /, *arguments: Any, **options: Any) -> Any:
    """A cache must not keep tape values."""
    return (callee(function.__wrapped__) if _any_held(arguments, options) else function)(*arguments, **options)


def _call_ufunc(function: Any, /, *arguments: Any, **options: Any) -> Any:
    if len(arguments) == 1 and type(arguments[0]) is Value and not options:
        return HANDLERS[np.ufunc](function, "__call__", arguments, options)
    options = {name: all_seen(option) for name, option in options.items()}
    return function(*map(_operand, arguments), **options)


def _operand(thing: Any) -> Any:
    """Lists and plain arrays of objects do not tell NumPy what they hold."""
    thing = all_seen(thing)
    if type(thing) in (list, tuple, np.ndarray) and holds(thing):
        return as_array(thing)
    return thing


def _call_library(function: Any, /, *arguments: Any, **options: Any) -> Any:
    if state.shadows:
        arguments = all_seen(arguments)
        options = {name: all_seen(option) for name, option in options.items()}
    if not _any_held(arguments, options):
        return function(*arguments, **options)
    owner = getattr(function, "__self__", None)
    if isinstance(owner, np.ufunc):
        return _call_ufunc(function, *arguments, **options) if function.__name__ != "at" else function(*arguments)
    if isinstance(owner, np.ndarray):
        if type(owner) is not Array:
            owner = as_array(writable(owner) if function.__name__ in ("fill", "put", "__setitem__") else owner)
        return getattr(owner, function.__name__)(*arguments, **options)
    package = package_of(function)
    if package in sys.stdlib_module_names or package in ("adtape", "pantoja"):
        return HANDLERS.get(function, function)(*arguments, **options)
    return numpy_call(function, arguments, options)


@handles(None)
def follow_library(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Call a library's function that has no handler. What NumPy and SciPy write in Python is followed like a model."""
    package = package_of(function)
    name = getattr(function, "__qualname__", type(function).__name__)
    handler = HANDLERS.get(f"{'.'.join(str(getattr(function, '__module__', '')).split('.')[:2])}.{name}")
    if handler is not None:
        return handler(*arguments, **options)
    body = getattr(function, "_implementation", function)
    active = is_active((arguments, tuple(options.values())))
    if type(body) is FunctionType and (package == "numpy" or (package == "scipy" and active)):
        return _redirected(lambda: rewritten(body)(*arguments, **options))
    if not active:
        return body(*pinned(arguments), **{key: pinned(option) for key, option in options.items()})
    if package == "numpy" and not isinstance(function, type):
        raise refusal(f"the derivative of numpy's {name} is not known")
    return function(*arguments, **options)


def own_method(thing: Any, name: str) -> Any:
    """The user's own special method, redirected, or None."""
    method = _class_attribute(type(thing), name)
    return MethodType(callee(method), thing) if _is_users(method) else None


def _dispatch(operation: Callable[[Any, Any], Any], a: Any, b: Any, names: tuple[str, ...]) -> Any:
    """Python's protocol for a binary operator, with the user's methods redirected. The last name is the reflection."""
    attempts = [(a, name, b) for name in names[:-1]]
    reflection = _class_attribute(type(b), names[-1])
    overrides = isinstance(b, type(a)) and reflection is not _class_attribute(type(a), names[-1])
    attempts.insert(len(attempts) - overrides, (b, names[-1], a))
    if any(_is_users(_class_attribute(type(first), name)) for first, name, _ in attempts):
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
        if isinstance(a, str) and names[-1] == "__rmod__":
            return a % (_shown(b) if holds(b) else b)
        left, right = seen(a), seen(b)
        if isinstance(left, np.ndarray | np.generic) or isinstance(right, np.ndarray | np.generic):
            left = left if in_place and type(left) is list else _operand(left)
            right = _operand(right)
            if _is_sparse(left) and type(right) is Array and _is_product(names, left):
                return left.toarray() @ right
            if _is_sparse(right) and type(left) is Array and _is_product(names, right):
                return left @ right.toarray()
        result = _dispatch(operation, left, right, names)
        return a if in_place and result is left else result

    return hook


def _is_product(names: tuple[str, ...], sparse: Any) -> bool:
    return "__matmul__" in names or ("__mul__" in names and type(sparse).__name__.endswith("matrix"))


def _shown(thing: Any) -> Any:
    if isinstance(thing, tuple):
        return tuple(map(_shown, thing))
    return thing._shown() if isinstance(thing, Value) else thing


def _get_item(container: Any, index: Any) -> Any:
    cls = type(container)
    if cls is Array and type(index) is int:
        return container[index]
    if isinstance(container, np.ndarray):
        return seen(container)[plain_index(all_seen(index))]
    if cls is type(np.r_) or cls is type(np.c_):
        return _call_library(cls.__getitem__, container, index)
    return (own_method(container, "__getitem__") or functools.partial(operator.getitem, container))(index)


def _set_item(value: Any, container: Any, index: Any) -> None:
    if isinstance(container, np.ndarray):
        store(container, index, value)
    elif method := own_method(container, "__setitem__"):
        method(index, value)
    elif isinstance(container, dict) and holds(index) and not is_active(index):
        # A memo by stage number outlives the recording.
        container[pinned(index)] = value if is_active(value) else pinned(value)
    else:
        container[index] = seen(value) if type(index) is slice else value


def _attribute(owner: Any, name: str) -> Any:
    cls = type(owner)
    if cls is ModuleType:
        return getattr(owner, name)
    if isinstance(owner, np.ndarray):
        owner = seen(owner)
        return dtype_of(array_kind(owner)) if name == "dtype" and type(owner) is Array else getattr(owner, name)
    descriptor = _class_attribute(cls, name)
    if isinstance(descriptor, property) and _is_users(descriptor.fget) and not hasattr(cls, "__getattr__"):
        return callee(descriptor.fget)(owner)
    if type(descriptor) is functools.cached_property and name not in vars(owner):
        vars(owner)[name] = callee(descriptor.func)(owner)
    return getattr(owner, name)


def _set_attribute(value: Any, owner: Any, name: str) -> None:
    descriptor = _class_attribute(type(owner), name)
    if isinstance(descriptor, property) and _is_users(descriptor.fset) and type(owner).__setattr__ is object.__setattr__:
        callee(descriptor.fset)(owner, value)
    else:
        setattr(owner, name, value)


def _iterable(thing: Any) -> Any:
    method = own_method(thing, "__iter__")
    return seen(thing) if method is None else (item for item in _Iterated(method()))


@dataclasses.dataclass
class _Iterated:
    """An iterator need not be iterable itself."""

    iterator: Any

    def __iter__(self) -> Any:
        return self.iterator


def _negative(a: Any) -> Any:
    method = None if type(a) in _SIMPLE else own_method(a, "__neg__")
    return -seen(a) if method is None else method()


def _identical(a: Any, b: Any) -> bool:
    if isinstance(a, Followed) and not a.kind & COUNTS and type(b) in (bool, np.bool_):
        return a.pin() is b
    return seen(a) is seen(b)


def _hooks() -> dict[str, Callable[..., Any]]:
    hooks: dict[str, Callable[..., Any]] = {
        "callee": callee,
        "iterable": _iterable,
        "attribute": _attribute,
        "set_attribute": _set_attribute,
        "SUBSCR": _get_item,
        "set_item": _set_item,
        "negative": _negative,
        "identical": _identical,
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


_rewriter = Rewriter(_hooks())
