"""Pickles a model for another process, as it stands in this one."""

import os
import re
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

import adtape
from adtape._following import REGISTERED, identity
from adtape._recording import is_library

_REQUIRED = ("bytecode", "checkpoint", "cloudpickle", "llvmlite", "loky")  # even with no installer's record
_lock = threading.Lock()  # cloudpickle's list of modules is global
_ORIGIN = os.urandom(16)  # tells this process from the others


class Packer:
    """Sends the user's own modules by value.

    A worker that imported them would miss a parameter that has been set since, and may not have the files at all.
    """

    def __init__(self) -> None:
        paths = sysconfig.get_paths()
        installed = (paths["stdlib"], paths["platstdlib"], site.getusersitepackages(), *site.getsitepackages())
        folders = tuple(os.path.join(folder, "") for folder in installed)
        self._modules = [module for name, module in sys.modules.copy().items() if _is_own(name, module, folders)]
        given = [vars(stand_in)["functions"] for stand_in in REGISTERED.values()]
        self._derivatives = [functions for functions in given if self._can_pickle(functions)]

    def pack(self, value: Any) -> bytes:
        # In one pickle with the model, a registered function stays the very object that the model calls.
        with self._by_value():
            return cloudpickle.dumps((value, self._derivatives, _ORIGIN))

    def file_times(self) -> dict[str, float]:
        """When the user's modules were last edited. A worker imports one itself for an import inside a function."""
        files = (str(module.__file__) for module in self._modules)
        return {file: os.path.getmtime(file) for file in files if os.path.exists(file)}

    def _can_pickle(self, value: Any) -> bool:
        try:
            with self._by_value():
                cloudpickle.dumps(value)
        except Exception:  # An object may refuse in any way. A model that needs it fails to pickle too, and says why.
            return False
        return True

    @contextmanager
    def _by_value(self) -> Iterator[None]:
        with _lock:
            already = cloudpickle.list_registry_pickle_by_value()
            added = [module for module in self._modules if module.__name__ not in already]
            try:
                for module in added:
                    cloudpickle.register_pickle_by_value(module)
                yield
            finally:
                for module in added:
                    cloudpickle.unregister_pickle_by_value(module)


def unpack(package: bytes) -> Any:
    value, derivatives, origin = cloudpickle.loads(package)
    for functions in derivatives:
        # A worker's derivatives may be an earlier batch's. The sender's own must not be replaced by copies.
        if origin != _ORIGIN or identity(functions[0]) not in REGISTERED:
            adtape.register(*functions)
    return value


def _is_own(name: str, module: Any, installed: tuple[str, ...]) -> bool:
    if type(module) is not ModuleType or vars(module).get("__name__") != name:
        return False
    file = str(vars(module).get("__file__"))
    if not file.endswith(".py") or file.startswith(installed) or f"{os.sep}site-packages{os.sep}" in file:
        return False
    package = name.partition(".")[0]
    if is_library(vars(module)) or package in _REQUIRED:
        return False
    folders = Path(file).absolute().parents
    depth = name.count(".") + (Path(file).stem == "__init__")
    return depth >= len(folders) or package not in _installed_in(folders[depth])


@cache
def _installed_in(folder: Path) -> set[str]:
    """What an installer has put in a folder, as `pip install --target` does. The user's files may lie among it."""
    records = (found.read_text("RECORD") or "" for found in metadata.distributions(path=[str(folder)]))
    return {name for record in records for name in re.findall(r"^(\w+)(?:/|\.py,)", record, re.MULTILINE)}
