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
_HERE = Path(__file__).parent
_ARGUMENTS = len(Tables._fields) + len(Work._fields) - 1 + len(Given._fields) + 2
_NUMBERS = struct.Struct(f"{1 + sum(map(len, Settings())) + len(Span._fields)}d")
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
    """An array as its address, shape and strides, or a number as a double: what `build` unpacks."""
    if isinstance(value, np.ndarray):
        return struct.pack(f"Q{2 * value.ndim}q", address(value), *value.shape, *value.strides)
    return struct.pack("d", value)


class CompiledSweep:
    """`entry.sweep` in machine code. It releases the GIL, and trusts its arguments to have the types in `build`."""

    def __init__(self) -> None:
        with _lock:
            self._function, _ = _load()
        self._values: list[Any] = [None] * _ARGUMENTS
        self._descriptions = [b""] * _ARGUMENTS
        self._result, self._exception = ctypes.c_int64(), ctypes.c_void_p()

    def __call__(
        self, kind: int, work: Work, given: Given, settings: Settings, span: Span, rows: np.ndarray, tallies: np.ndarray
    ) -> tuple[int, int]:
        # Describing all the arrays takes as long as sweeping a short horizon, and few change between calls.
        values = [*work.model.tables(), work.vectors.block, *work[2:], *given, rows, tallies]
        for k in compress(range(_ARGUMENTS), map(operator.is_not, values, self._values)):
            self._descriptions[k] = describe(values[k])
        self._values = values
        arguments = _NUMBERS.pack(kind, *chain(*settings), *span) + b"".join(self._descriptions)
        self._function(self._result, self._exception, arguments)
        return divmod(self._result.value, 8)


@cache
def _load() -> tuple[Any, Any]:
    code = MachineCode(Module(()), [ENTRY], object_code=_object_code())
    # Numba's convention: places for the result and for an exception come first.
    pointers = ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_void_p), ctypes.c_char_p
    return ctypes.CFUNCTYPE(ctypes.c_int32, *pointers)(code.addresses[ENTRY]), code


def _object_code() -> bytes:
    name = _file_name()
    for folder in _folders():
        try:
            stored = (folder / name).read_bytes()
        except OSError:  # Not there yet, or not ours to read.
            continue
        if stored[8:] and stored[:8] == _checksum(stored[8:]):
            return stored[8:]
    code = _build()
    _save(name, _checksum(code) + code)
    return code


def _checksum(content: bytes) -> bytes:
    return struct.pack("<II", zlib.crc32(content), zlib.adler32(content))


def _file_name() -> str:
    import llvmlite

    sources = b"".join(
        file.read_bytes() for file in sorted([*_HERE.glob("*.py"), *_HERE.with_name("_sweeps").glob("*.py")])
    )
    return f"sweeps-{_checksum(sources + repr((host(), llvmlite.__version__)).encode()).hex()}.bin"


def _folders() -> Iterator[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    yield Path(chosen, "pantoja") if chosen else _HERE / "__pycache__"
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    yield Path(home, "pantoja")


def _build() -> bytes:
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
        command = [sys.executable, "-m", f"{__package__}.build", str(output)]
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
