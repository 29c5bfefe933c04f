"""The errors of recording, and the line of the user's code that they name."""

import functools
import inspect
import os
import sys
import threading
from types import FrameType, TracebackType
from typing import Any

Line = tuple[str, int]

# Code that is never the user's line, and that is not followed unless it is handed a tape value.
_LIBRARIES = frozenset(
    {"adtape", "pantoja", "numpy", "scipy", "numba", "pandas", "matplotlib", "jax", "torch", "casadi", "sympy", "tqdm"}
)
_STANDARD = os.path.dirname(os.__file__)

REGISTER = "Rewrite it with NumPy's or math's functions, or give its derivatives with adtape.register"


class TapeError(Exception):
    """A function did something whose derivative cannot be followed."""


class IdentityTested(TapeError):
    """A function asked whether a stand-in for one of the user's objects is some other object."""


class DomainError(Exception):
    """A primitive overflowed, left its domain or met a singular matrix, at a point where plain Python raises.

    Each instance is also of the type that plain Python raises there.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _domain_error, (type(self).__bases__[-1], *self.args), self.__dict__


class _State(threading.local):
    """What this thread is doing. Other threads see none of it."""

    selected_knots = 0  # up to which a long table of `np.interp` has all its segments on one path
    trace: Any = None  # the recording in progress
    shadows: Any = None  # not None while calls are redirected
    auditor: Any = None  # not None while each stand-in is compared with its function
    types_matter = False  # whether `max(0, x)` must branch, to be an integer when it would be one
    tables: Any = None  # not None while a table that is read at a passive index goes on the tape
    shares_pieces = False  # whether an interpolant's table goes there too, which a proof cannot follow


state = _State()


def is_library(namespace: dict[str, Any]) -> bool:
    """Whether these are the globals of this project, NumPy, SciPy or the standard library."""
    package = str(namespace.get("__name__")).partition(".")[0]
    if package in _LIBRARIES:
        return True
    # A user's own module may have a standard name, such as `signal`.
    return package in sys.stdlib_module_names and str(namespace.get("__file__", _STANDARD)).startswith(_STANDARD)


def package_of(function: Any) -> str:
    """The top-level package that defines a callable, or for a method written in C, its class."""
    owner = getattr(function, "__objclass__", None) or type(getattr(function, "__self__", function))
    return str(getattr(function, "__module__", None) or owner.__module__).partition(".")[0]


_passed: dict[int, dict[str, Any]] = {}  # the globals of library modules, as every division looks for its line


def user_line() -> Line | None:
    """The innermost line of the user's code that is running."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        namespace = frame.f_globals
        if id(namespace) not in _passed:
            if not is_library(namespace):
                return frame.f_code.co_filename, frame.f_lineno
            if getattr(sys.modules.get(str(namespace.get("__name__"))), "__dict__", None) is namespace:
                _passed[id(namespace)] = namespace
        frame = frame.f_back
    return None


def raising_line(error: BaseException) -> Line | None:
    """The innermost line of the user's code in a traceback."""
    line = None
    step: TracebackType | None = error.__traceback__
    while step is not None:
        if not is_library(step.tb_frame.f_globals):
            line = step.tb_frame.f_code.co_filename, step.tb_lineno
        step = step.tb_next
    return line


def first_line(function: Any) -> Line | None:
    """Where a function, method, partial or callable object is defined."""
    while isinstance(function, functools.partial):
        function = function.func
    function = inspect.unwrap(function)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return None if code is None else (code.co_filename, code.co_firstlineno)


def place(line: Line | None) -> str:
    return "" if line is None else f" ({line[0]}, line {line[1]})"


def refusal(what: str, advice: str = REGISTER, kind: type[TapeError] = TapeError) -> TapeError:
    """A TapeError at the user's line. The recording remembers it, so that a broad `except` cannot hide it."""
    error = kind(f"{what}{place(user_line())}. {advice}.")
    if state.trace is not None and state.trace.refused is None:
        state.trace.refused = error
    return error


@functools.cache
def _domain_type(plain: type) -> type:
    return DomainError if plain is Exception else type("DomainError", (DomainError, plain), {"__module__": "adtape"})


def _domain_error(plain: type, message: str) -> Exception:
    return _domain_type(plain)(message)


def domain_error(plain: type, what: str, line: Line | None = None) -> Exception:
    """An error that is both a DomainError and a `plain`."""
    return _domain_error(plain, what + place(line or user_line()))
