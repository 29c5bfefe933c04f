"""The sweeps in machine code: built once for an installation, and then loaded from a cache in milliseconds."""

import ctypes
import importlib.util
import operator
import os
import struct
import sys
import threading
import zlib
from collections.abc import Iterator
from functools import cache
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np

from adtape._native import MachineCode, Module, host

from .._common import atomic_write
from .._sweeps import Given, Settings, Span, Work
from .tables import Tables

ENTRY = "pantoja_sweep"
# What is compiled apart, and the rooms whose code goes into each.
UNITS = {"sweeps": ("_sweeps",)}
_HERE = Path(__file__).parent
_ARGUMENTS = len(Tables._fields) + len(Work._fields) - 1 + len(Given._fields) + 2
_NUMBERS = struct.Struct("".join("d" if type(n) is float else "q" for n in chain(*Settings(), [0] * len(Span._fields))))
_lock = threading.Lock()


@cache
def numba_is_installed() -> bool:
    try:
        return all(importlib.util.find_spec(name) for name in ("numba", "llvmlite"))
    except (ImportError, ValueError):  # An import hook may refuse them outright.
        return False


def address(array: np.ndarray) -> int:
    """`array.ctypes` is slower, and fills a cache of Python's with enough strings to break a small budget."""
    if not array.size:
        return 0
    if array.flags.carray:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    return array.__array_interface__["data"][0]


def describe(value: Any) -> bytes:
    """An array as its address, shape and strides, a number as one word, or a tuple as its fields: see `packed`."""
    if isinstance(value, np.ndarray):
        return struct.pack(f"Q{2 * value.ndim}q", address(value), *value.shape, *value.strides)
    if isinstance(value, tuple):
        return b"".join(map(describe, value))
    return struct.pack("d" if isinstance(value, float) else "q", value)


class Unit:
    """A unit's machine code. It releases the GIL, and trusts its arguments to have the types in `entries`."""

    def __init__(self, name: str) -> None:
        with _lock:
            self._function, code = _load(name)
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
def _load(unit: str = "sweeps") -> tuple[Any, Any]:
    code = MachineCode(Module(()), [ENTRY], object_code=_object_code(unit))
    # Numba's convention: places for the result and for an exception come first.
    pointers = ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_void_p), ctypes.c_int64, ctypes.c_char_p
    return ctypes.CFUNCTYPE(ctypes.c_int32, *pointers)(code.addresses[ENTRY]), code


def _object_code(unit: str = "sweeps") -> bytes:
    name = _file_name(unit)
    for folder in _folders():
        try:
            stored = (folder / name).read_bytes()
        except OSError:  # Not there yet, or not ours to read.
            continue
        if stored[8:] and stored[:8] == _checksum(stored[8:]):
            return stored[8:]
    code = _build(unit)
    _save(name, _checksum(code) + code)
    return code


def _checksum(content: bytes) -> bytes:
    return struct.pack("<II", zlib.crc32(content), zlib.adler32(content))


def _file_name(unit: str) -> str:
    import llvmlite

    folders = [_HERE, *map(_HERE.with_name, UNITS[unit])]
    sources = b"".join(file.read_bytes() for folder in folders for file in sorted(folder.glob("*.py")))
    return f"{unit}-{_checksum(sources + repr((host(), llvmlite.__version__)).encode()).hex()}.bin"


def _folders() -> Iterator[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    yield Path(chosen, "pantoja") if chosen else _HERE / "__pycache__"
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    yield Path(home, "pantoja")


def _build(unit: str = "sweeps") -> bytes:
    import subprocess
    import tempfile

    if sys.stderr is not None and sys.stderr.isatty():
        print("pantoja: compiling the sweeps for this machine, once; later runs load them", file=sys.stderr)
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("NUMBA_") or "_CPU_" in name
    }
    # The child must find this very copy of pantoja, and no file beside the user's script that shadows a library.
    root, paths = str(_HERE.parents[1]), [os.path.abspath(path) for path in sys.path[1:] if path]
    environment.update(NUMBA_OPT="0", PYTHONPATH=os.pathsep.join(paths if root in paths else [root, *paths]))
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "sweeps.o")
        command = [sys.executable, "-m", f"{__package__}.build", str(output), unit]
        run = subprocess.run(
            command, env=environment, cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL
        )
        if run.returncode:
            raise RuntimeError(
                f'Numba could not compile the sweeps; engine="python" needs no compiler.\n{run.stderr[-3000:]}'
            )
        return output.read_bytes()


def _save(name: str, content: bytes) -> None:
    for folder in _folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with atomic_write(folder / name) as file:
                file.write(content)
            return
        except (OSError, ValueError):  # A full or read-only disk costs only the next process its time.
            continue
