"""A Python function and all that it calls, as machine code that is built once and kept on disk."""

import ctypes
import inspect
import os
import pkgutil
import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from . import cache
from .jit import MachineCode, host, object_code

_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double}


class Entry(NamedTuple):
    """`call` takes each `Struct` as its address, and releases the GIL."""

    call: Callable[..., int]
    address: int
    owner: MachineCode


class Library:
    """`packages` names all those that have code or constants which the function uses, besides this one."""

    def __init__(self, function: Callable[..., int], packages: Iterable[str]) -> None:
        self.function, self.packages = function, (__package__, *packages)
        self.entry: Entry | None = None
        self._lock = threading.Lock()

    def load(self, before_build: Callable[[], None] = lambda: None) -> Entry:
        """From the cache, or else from a build, which takes a second or two."""
        if self.entry is None:
            with self._lock:
                self.entry = self.entry or self._loaded(before_build)
        return self.entry

    def key(self) -> str:
        """Differs wherever the code would."""
        import llvmlite

        content = b"".join(source for package in self.packages for source in _sources(package))
        return (
            f"{self.function.__name__}-{cache.checksum(content + repr((host(), llvmlite.__version__)).encode()).hex()}"
        )

    def _loaded(self, before_build: Callable[[], None]) -> Entry:
        key, name = self.key(), self.function.__name__
        code = cache.read(key)
        if code is None:
            from .lowering import Lowering  # Only a build needs it.

            before_build()
            before_build()
            lowering = Lowering()
            lowering.export(self.function)
            cache.save(key, code := object_code(lowering.functions))
        owner = MachineCode(code, [name])
        notes = (parameter.annotation for parameter in inspect.signature(self.function).parameters.values())
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, *(_C_TYPES.get(note, ctypes.c_void_p) for note in notes))
        return Entry(signature(owner.addresses[name]), owner.addresses[name], owner)


def _sources(name: str) -> list[bytes]:
    """Through the package's loader, which reads a zip as it reads a folder."""
    package: Any = sys.modules[name]
    folder, ending = package.__path__[0], os.path.splitext(package.__file__)[1]
    modules = sorted(module.name for module in pkgutil.iter_modules([folder]) if not module.ispkg)
    return [package.__loader__.get_data(os.path.join(folder, module + ending)) for module in ("__init__", *modules)]
