"""Chooses between machine code and the Python engine, which run the same source."""

import sys
import warnings
from contextlib import suppress
from typing import Any

from adtape._codegen import Library, LoweringError, obstacle

_warned = False


def runs_native(engine: Any, *libraries: Library) -> bool:
    """Whether a call runs in machine code. If so, these libraries are loaded."""
    if engine not in ("auto", "native", "python"):
        raise ValueError(f'engine must be "auto", "native" or "python", but it is {engine!r}')
    if engine == "python":
        return False
    cause = obstacle() and f"{obstacle()}: pip install --upgrade llvmlite"
    try:
        for library in () if cause else libraries:
            library.load(_announce)
    except LoweringError as error:  # An application has been bundled without pantoja's source.
        cause = str(error)
    if cause and engine == "native":
        raise ValueError(f'engine="native" cannot compile, as {cause}')
    if cause:
        _warn_once(f"pantoja runs its much slower Python engine, as {cause}")
    return not cause


def _announce() -> None:
    with suppress(AttributeError, ValueError):  # Standard error is absent, closed, or replaced by something simpler.
        if sys.stderr.isatty():
            print("pantoja: compiling for this machine, once; later runs load the code", file=sys.stderr)


def _warn_once(message: str) -> None:
    """The warning names the user's line."""
    global _warned
    if not _warned:
        _warned, level, frame = True, 1, sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "pantoja":
            level, frame = level + 1, frame.f_back
        warnings.warn(message, RuntimeWarning, stacklevel=level)
