"""The addresses that generated code calls: the C maths library, and Python for whatever that lacks."""

import ctypes
import math
import sys
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from .._calculus import Linked, Primitive

ROUTINE = ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_double)] * 3)

_failure = threading.local()


@cache
def library_address(name: str) -> int | None:
    """Look where Python's `math` looks, so that both give the same bits."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else getattr(math, "__file__", None))
    function = getattr(library, name, None)
    return None if function is None else ctypes.cast(function, ctypes.c_void_p).value


def callback(primitive: Primitive) -> Any:
    """A C function that evaluates a primitive in Python. It must be kept alive as long as its address."""

    def evaluate(*arguments: float) -> float:
        return deferring(lambda: float(primitive.evaluate(*arguments)), math.nan)

    return ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * len(primitive.partials))(evaluate)


def linked_to_python(compute: Callable[[tuple[float, ...]], Sequence[float]], arguments: int, results: int) -> Linked:
    """A routine that machine code runs in Python."""

    def evaluate(given: Any, found: Any, work: Any) -> None:
        for k, number in enumerate(deferring(lambda: compute(tuple(given[:arguments])), [math.nan] * results)):
            found[k] = number

    function = ROUTINE(evaluate)
    return Linked(ctypes.cast(function, ctypes.c_void_p).value or 0, results, 0, function)


def deferring(compute: Callable[[], Any], failed: Any) -> Any:
    """For Python that machine code calls."""
    try:
        return compute()
    except BaseException as error:  # It cannot pass through machine code, so `raise_pending` raises it afterwards.
        _failure.__dict__.setdefault("error", error)
        return failed


def raise_pending() -> None:
    """Raise what a callback raised in this thread, if anything."""
    if _failure.__dict__:
        raise _failure.__dict__.pop("error")
