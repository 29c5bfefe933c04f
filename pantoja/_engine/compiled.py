"""Calls a unit's machine code."""

import ctypes
import operator
import struct
import threading
from functools import cache
from itertools import chain, compress
from typing import Any

import numpy as np

from adtape._native import MachineCode, Module

from .._sweeps import Given, Settings, Span, Work
from .tables import Tables
from .units import object_code

ENTRY = "pantoja_sweep"
_ARGUMENTS = len(Tables._fields) + len(Work._fields) - 1 + len(Given._fields) + 2
_NUMBERS = struct.Struct("".join("d" if type(n) is float else "q" for n in chain(*Settings(), [0] * len(Span._fields))))
_PACKERS = [struct.Struct(f"{1 + 2 * dimensions}q").pack for dimensions in range(4)]
_HEADER, _word_at = object.__basicsize__, ctypes.c_ssize_t.from_address
_lock = threading.Lock()


def address(array: np.ndarray) -> int:
    """The first field of NumPy's C structure. `array.ctypes` is many times slower, and fills a cache of Python's."""
    return _word_at(id(array) + _HEADER).value


def describe(value: Any) -> bytes:
    """An array as its address, shape and strides, an integer as one word, or a tuple as its fields: see `packed`."""
    if isinstance(value, np.ndarray):
        return _PACKERS[value.ndim](_word_at(id(value) + _HEADER).value, *value.shape, *value.strides)
    return b"".join(map(describe, value)) if isinstance(value, tuple) else _PACKERS[0](value)


class Unit:
    """A unit's machine code. It releases the GIL, and trusts its arguments to have the types in `entries`."""

    def __init__(self, name: str) -> None:
        stored = object_code(name)
        with _lock:
            self._function, code = _load(stored)
        self.address: int = code.addresses[ENTRY]
        self._result, self._exception = ctypes.c_int64(), ctypes.c_void_p()

    def __call__(self, kind: int, arguments: bytes) -> tuple[int, int]:
        """Gives the stage that was reached, and a status."""
        self._function(self._result, self._exception, kind, arguments)
        return divmod(self._result.value, 16)


class CompiledSweep:
    """`sweep` in machine code."""

    def __init__(self) -> None:
        self._unit = Unit("sweeps")
        self._values: list[Any] = [None] * _ARGUMENTS
        self._descriptions = [b""] * _ARGUMENTS

    def __call__(
        self, kind: int, work: Work, given: Given, settings: Settings, span: Span, rows: np.ndarray, tallies: np.ndarray
    ) -> tuple[int, int]:
        # Describing all the arrays takes as long as sweeping a short horizon, and few change between calls.
        values = [*work.model.tables(), work.vectors.block, *work[2:], *given, rows, tallies]
        for k in compress(range(_ARGUMENTS), map(operator.is_not, values, self._values)):
            self._descriptions[k] = describe(values[k])
        self._values = values
        return self._unit(kind, _NUMBERS.pack(*chain(*settings), *span) + b"".join(self._descriptions))


@cache
def _load(stored: bytes) -> tuple[Any, Any]:
    code = MachineCode(Module(()), [ENTRY], object_code=stored)
    # Numba's convention: places for the result and for an exception come first.
    pointers = ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_void_p), ctypes.c_int64, ctypes.c_char_p
    return ctypes.CFUNCTYPE(ctypes.c_int32, *pointers)(code.addresses[ENTRY]), code
