"""Runs the user's code so that it can take tape values, whatever it calls and however that was imported.

Each function that is reached runs as a temporary copy with rewritten bytecode. The copy shares its globals, closure
and defaults, and asks `callee` what to call in place of each callable. No module or function is ever modified.
"""

import builtins
import ctypes
import dataclasses
import functools
import sys
from collections import deque
from collections.abc import Callable
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

import numpy as np

from .._recording import (
    HANDLERS,
    READERS,
    Shadows,
    Value,
    all_seen,
    as_array,
    as_name,
    handles,
    holds,
    is_active,
    is_library,
    numpy_call,
    package_of,
    peeked,
    pinned,
    reading,
    refusal,
    seen,
    shadowing,
    stand_in_call,
    state,
    user_line,
    writable,
)
from .rewriter import Rewriter, is_rewritten

# What stands in for a function whatever its arguments, since they may yield followed numbers only when they are used.
ALWAYS: dict[Any, Callable[..., Any]] = {}

# What stands in for SciPy's solvers, by name, whatever their arguments: the callback may reach tape values by itself.
CALLING_BACK: dict[str, Callable[..., Any]] = {}

# What stands in for a compiled method, by its qualified name, whatever its arguments. It gets the method first.
COMPILED_METHODS: dict[str, Callable[..., Any]] = {}

# The functions that the user has registered, by `identity`. Each stand-in keeps its function alive.
REGISTERED: dict[Any, Callable[..., Any]] = {}

# What rewritten bytecode calls, by the names that Rewriter gives them.
HOOKS: dict[str, Callable[..., Any]] = {}
_rewriter = Rewriter(HOOKS)

# These read their caller's frame, or only store what they are given.
_UNTOUCHED = frozenset(
    map(
        id,
        (
            super,
            locals,
            globals,
            vars,
            dir,
            eval,
            exec,
            len,
            range,
            setattr,
            builtins.__build_class__,
            sys._getframe,
        ),
    )
)
# These pass values on to the user's code or to `math`.
_TRANSPARENT = ("contextlib", "dataclasses", "functools", "statistics")
_IMPURE = ("numpy.random", "random", "time")
_CONTAINERS = (list, dict, set)
_ADDING = frozenset({"append", "appendleft", "insert", "extend"})
_LOOKUPS = frozenset({"get", "index", "count", "__getitem__"})
_REDIRECTED_CLASSES = frozenset({"builtins", "numpy", "scipy", "itertools", "decimal", "fractions"})
_DISPATCHER = type(np.sum)
_C_FUNCTION = vars(ctypes)["_CFuncPtr"]
_NEVER = object()
_CACHE = type(functools.cache(len))


def wrap(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, able to take tape values and doublets. On plain values it is just called.

    Inside it, and in everything that it calls, `math.sin(x)`, `float(x)`, `np.zeros(3)[0] = x` and their kind keep
    the derivative.
    """

    def wrapped(*arguments: Any, **options: Any) -> Any:
        if state.shadows is None and not _any_held(arguments, options):
            return function(*arguments, **options)
        if state.trace is not None:
            state.trace.entered[id(function)] = function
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


def rewritten(function: Any) -> FunctionType:
    code = _rewriter(function.__code__)
    copy = FunctionType(code, function.__globals__, function.__name__, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    if state.trace is not None:
        names, cells, consulted = code.co_consts[-1]
        state.trace.written.consulted |= consulted
        for name in names:
            state.trace.written.item(function.__globals__, name)
        for k in cells:
            state.trace.written.attribute(function.__closure__[k], "cell_contents", code.co_freevars[k])
    return copy


def is_users(function: Any) -> bool:
    """Whether it is Python code to be followed whatever its arguments."""
    if type(function) is not FunctionType:
        return False
    namespace = function.__globals__
    return not is_library(namespace) or namespace["__name__"] in _TRANSPARENT


def class_attribute(cls: type, name: str) -> Any:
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
    if state.shadows is None or not callable(function):
        return function
    if state.auditor is not None:
        return state.auditor(function)
    if id(function) in _UNTOUCHED:
        if function is eval or function is exec:
            reading("0")  # Its text cannot be seen from here.
        return function
    if REGISTERED and identity(function) in REGISTERED:
        return REGISTERED[identity(function)]
    cls = type(function)
    if cls is np.ufunc:
        return functools.partial(_call_ufunc, function)
    if is_users(function):
        return function if is_rewritten(function.__code__) else rewritten(function)
    if cls is MethodType:
        return MethodType(callee(function.__func__), function.__self__)
    if cls is functools.partial:
        return functools.partial(callee(function.func), *function.args, **function.keywords)
    if cls is _CACHE:
        return functools.partial(_call_cached, function)
    if cls is BuiltinFunctionType and function.__qualname__ in COMPILED_METHODS:
        return functools.partial(COMPILED_METHODS[function.__qualname__], function)
    adds = cls is BuiltinFunctionType and type(function.__self__) in (list, deque) and function.__name__ in _ADDING
    if adds and state.trace is not None:
        state.trace.written.sequence(function.__self__)
    if cls is BuiltinFunctionType and isinstance(function.__self__, _CONTAINERS) and function.__name__ != "extend":
        return functools.partial(_call_lookup, function) if function.__name__ in _LOOKUPS else function
    if cls in (FunctionType, BuiltinFunctionType, _DISPATCHER) or isinstance(function, type):
        return _for_named(function)
    if hasattr(cls, "py_func") or (cls.__module__.startswith("numba") and hasattr(function, "py_func")):
        return callee(function.py_func)
    call = class_attribute(cls, "__call__")
    if type(call) is FunctionType or type(call).__name__ == "cython_function_or_method":
        return MethodType(callee(call), function)
    return functools.partial(call_library, function)


def _for_named(function: Any) -> Any:
    if function in ALWAYS:
        return ALWAYS[function]
    if isinstance(function, type):
        call = class_attribute(type(function), "__call__")
        if is_users(call):
            return MethodType(callee(call), function)
        steps = function.__new__, class_attribute(function, "__init__")
        if call is type.__dict__["__call__"] and any(is_users(f) and not is_rewritten(f.__code__) for f in steps):
            return functools.partial(_construct, function)
        if function not in HANDLERS and package_of(function) not in _REDIRECTED_CLASSES:
            return function
    return functools.partial(call_library, function)


def _construct(cls: Any, /, *arguments: Any, **options: Any) -> Any:
    new = cls.__new__
    instance = (callee(new) if is_users(new) else new)(cls, *arguments, **options)
    if isinstance(instance, cls) and type(instance).__init__ is not object.__init__:
        callee(type(instance).__init__)(instance, *arguments, **options)
    return instance


def _call_lookup(method: Any, /, *arguments: Any, **options: Any) -> Any:
    as_name(arguments[:1])
    return method(*arguments, **options)


def _call_cached(function: Any, /, *arguments: Any, **options: Any) -> Any:
    """A cache must not keep tape values."""
    return (callee(function.__wrapped__) if _any_held(arguments, options) else function)(*arguments, **options)


def _call_ufunc(function: Any, /, *arguments: Any, **options: Any) -> Any:
    if len(arguments) == 1 and type(arguments[0]) is Value and not options:
        return HANDLERS[np.ufunc](function, "__call__", arguments, options)
    options = {name: all_seen(option) for name, option in options.items()}
    result = function(*map(announced, arguments), **options)
    if options.get("out") is ... and not isinstance(result, np.ndarray):
        return as_array(result)
    return result


def announced(thing: Any) -> Any:
    """Lists and plain arrays of objects do not tell NumPy what they hold."""
    thing = all_seen(thing)
    if type(thing) in (list, tuple, np.ndarray) and holds(thing):
        return as_array(thing)
    return thing


def call_library(function: Any, /, *arguments: Any, **options: Any) -> Any:
    if state.shadows:
        arguments = all_seen(arguments)
        options = {name: all_seen(option) for name, option in options.items()}
    if type(function) is FunctionType and (stand_in := CALLING_BACK.get(_public_name(function))):
        return stand_in(function, arguments, options)
    owner = getattr(function, "__self__", None)
    if state.trace is not None and state.trace.formatted:
        _note_text(function, owner, arguments)
    if not _any_held(arguments, options) and not (type(owner) is np.ndarray and holds(owner)):
        module = getattr(function, "__module__", None) or type(owner).__module__
        if state.trace is not None and module.startswith(_IMPURE):
            state.trace.suspect = user_line()
            state.trace.drew |= module != "time"
        return function(*arguments, **options)
    if isinstance(owner, np.ufunc):
        return _call_ufunc(function, *arguments, **options) if function.__name__ != "at" else function(*arguments)
    if isinstance(owner, np.ndarray):
        return _call_method(owner, function.__name__, arguments, options)
    if type(function) is BuiltinFunctionType and function.__qualname__ == "SuperLU.solve":
        return HANDLERS[function.__qualname__](function, *arguments, **options)
    if _reads_memory(function):
        return _call_compiled(function, arguments, options)
    package = package_of(function)
    if package == "logging":
        return function(*peeked(arguments), **options)
    if package in sys.stdlib_module_names or package in ("adtape", "pantoja"):
        return HANDLERS.get(function, function)(*arguments, **options)
    return numpy_call(function, arguments, options)


def _note_text(function: Any, owner: Any, arguments: tuple[Any, ...]) -> None:
    if function is getattr or function is hasattr:
        as_name(arguments[1:2])
    elif isinstance(owner, str) and function.__name__ in ("startswith", "endswith"):
        as_name(owner)
    elif function is complex or package_of(function) in READERS:
        reading(owner if isinstance(owner, np.ndarray) else arguments[:1])


def _call_method(array: np.ndarray, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if name in ("fill", "put"):
        array = writable(array)
    if holds(array) or name in ("dot", "clip", "searchsorted") or name.startswith("__"):
        return getattr(as_array(array), name)(*arguments, **options)
    if is_active(arguments):
        raise refusal(f"the derivative of ndarray.{name} is not known")
    return getattr(array, name)(*pinned(arguments), **options)


def _public_name(function: Any) -> str:
    """Such as scipy.linalg.solve, without the private modules."""
    name = getattr(function, "__qualname__", type(function).__name__)
    return ".".join([*str(getattr(function, "__module__", "")).split(".")[:2], name])


@handles(None)
def follow_library(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Call a library's function that has no handler. What NumPy and SciPy write in Python is followed like a model."""
    package = package_of(function)
    name = getattr(function, "__qualname__", type(function).__name__)
    handler = HANDLERS.get(_public_name(function))
    if handler is not None:
        return stand_in_call(function, handler, arguments, options)
    body = getattr(function, "_implementation", function)
    active = is_active((arguments, tuple(options.values())))
    if type(body) is FunctionType and (package == "numpy" or (package == "scipy" and active)):
        return _redirected(lambda: rewritten(body)(*arguments, **options))
    if not active:
        return _call_compiled(body, arguments, options)
    if package == "numpy" and not isinstance(function, type):
        raise refusal(f"the derivative of numpy's {name} is not known")
    if not isinstance(function, type | FunctionType) and _may_be_misread((*arguments, *options.values())):
        return _call_compiled(function, arguments, options)
    return function(*arguments, **options)


def _reads_memory(function: Any) -> bool:
    if isinstance(function, type):
        return function in (memoryview, bytes, bytearray, np.ndarray)
    return isinstance(function, _C_FUNCTION) or getattr(function, "__name__", "").startswith("from_buffer")


def _may_be_misread(arguments: tuple[Any, ...]) -> bool:
    """A lone tape value refuses compiled code by itself. An array or a callback may not get the chance."""
    return any(callable(each) or (isinstance(each, np.ndarray) and holds(each)) for each in arguments)


def _call_compiled(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if is_active((arguments, tuple(options.values()))):
        name = getattr(function, "__name__", type(function).__name__)
        raise refusal(f"a value that depends on the inputs was passed to {name}, which is compiled code")
    return function(*pinned(arguments), **{key: pinned(option) for key, option in options.items()})


def own_method(thing: Any, name: str) -> Any:
    """The user's own special method, redirected, or None."""
    method = class_attribute(type(thing), name)
    return MethodType(callee(method), thing) if is_users(method) else None


def iterable(thing: Any) -> Any:
    """What to iterate over in place of `thing`, so that the user's own `__iter__` or `__getitem__` is redirected."""
    if type(thing) in (list, tuple, range):
        return thing
    if method := own_method(thing, "__iter__"):
        iterator = method()
        step = own_method(iterator, "__next__")
        return iter(step, _NEVER) if step else (item for item in _Iterated(iterator))
    if not hasattr(thing, "__iter__") and (method := own_method(thing, "__getitem__")):
        return iter(_Indexed(method))
    return seen(thing)


@dataclasses.dataclass
class _Iterated:
    """An iterator need not be iterable itself."""

    iterator: Any

    def __iter__(self) -> Any:
        return self.iterator


@dataclasses.dataclass
class _Indexed:
    method: Callable[[int], Any]

    def __getitem__(self, index: int) -> Any:
        return self.method(index)
