"""Which units have machine code, and whether a call should wait for those that have none yet."""

import atexit
import importlib.util
import math
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache as remembered
from pathlib import Path
from typing import Any

from adtape._native import host

from . import cache
from .child import Build, BuildError

# What is compiled apart, and the rooms whose code goes into each.
UNITS = {"sweeps": ("_sweeps",), "shooting": ("_sweeps", "_shooting"), "barrier": ("_sweeps", "_shooting", "_barrier")}
_OLDEST = {"numba": (0, 62), "llvmlite": (0, 45)}
_SMALL_WORK = 10.0  # seconds on the Python engine, which is less than a build takes

_code: dict[str, bytes] = {}
_builds: dict[str, Build] = {}
_failures: dict[str, str] = {}
_lock = threading.Lock()


def runs_native(engine: Any, units: Iterable[str] = ("sweeps",), seconds: float = math.inf) -> bool:
    """Whether a call runs in machine code. If so, `Unit(name)` is ready at once for each name in `units`.

    `seconds` is roughly what the call would take on the Python engine. Units that are missing are built side by side,
    and the call waits for them, unless `engine` is "auto" and the work is small. The answer is then False, and the
    builds go on until this process ends; the next process waits for any that were cut short. A long call may ask
    again between its passes, which costs microseconds.
    """
    if engine not in ("auto", "native", "python"):
        raise ValueError(f'engine must be "auto", "native" or "python", but it is {engine!r}')
    missing = [unit for unit in units if unit not in _code]
    if engine == "python" or not missing:
        return engine != "python"
    if lack := _lacking("llvmlite") or (not all([_is_stored(unit) for unit in missing]) and _lacking("numba")):
        if engine == "native":
            raise ValueError(f'engine="native" needs Numba, but {lack}: pip install --upgrade numba')
        _warn_once(f"{lack}, so pantoja runs its much slower Python engine: pip install --upgrade numba")
        return False
    try:
        return _obtain(missing, wait=engine == "native" or seconds > _SMALL_WORK)
    except BuildError as error:
        if engine == "native":
            raise RuntimeError(
                f'Numba could not compile pantoja; engine="python" needs no compiler.\n{error}'
            ) from None
        cause = (re.findall(r"^[\w.]+Error: .*", str(error), re.MULTILINE) or str(error).splitlines())[-1]
        _warn_once(
            f'pantoja could not compile, and runs its much slower Python engine; engine="native" tells more: {cause}'
        )
        return False


def object_code(unit: str) -> bytes:
    runs_native("native", [unit])
    return _code[unit]


def _obtain(units: list[str], wait: bool) -> bool:
    """Whether all have their code, after starting the builds that are needed."""
    with _lock:
        _collect(units)
        new = [unit for unit in units if unit not in _code and unit not in _builds]
        wait = wait or any(cache.was_unfinished(_name(unit)) for unit in new)
        for unit in new:
            try:
                _builds[unit] = Build(unit, _name(unit), background=not wait)
            except BuildError as error:
                _failures[unit] = str(error)
                raise
        running = [_builds[unit] for unit in units if unit in _builds]
    if not wait or not running:
        return not running
    with suppress(AttributeError, ValueError):  # Standard error is absent, closed, or replaced by something simpler.
        if sys.stderr.isatty():
            print("pantoja: compiling for this machine, once; later runs load the code", file=sys.stderr)
    for build in running:
        build.wait()
    with _lock:
        _collect(units)
    return True


def _collect(units: list[str]) -> None:
    for unit in units:
        if unit in _builds and _builds[unit].has_ended():
            try:
                _code[unit] = _builds.pop(unit).collect()
            except BuildError as error:
                _failures[unit] = str(error)
        if unit in _failures:
            raise BuildError(_failures[unit])


def _is_stored(unit: str) -> bool:
    if unit not in _builds and unit not in _failures and (code := cache.read(_name(unit))):
        _code[unit] = code
    return unit in _code


@remembered
def _name(unit: str) -> str:
    """Differs wherever the code would."""
    import llvmlite

    here = Path(__file__).parent
    folders = [here, *map(here.with_name, UNITS[unit])]
    sources = b"".join(file.read_bytes() for folder in folders for file in sorted(folder.glob("*.py")))
    return f"{unit}-{cache.checksum(sources + repr((host(), llvmlite.__version__)).encode()).hex()}"


@remembered
def _lacking(package: str) -> str:
    """What is wrong with Numba or its llvmlite, if anything. Importing Numba to ask would take half a second."""
    try:
        if not (importlib.util.find_spec("numba") and importlib.util.find_spec("llvmlite")):
            return "Numba is not installed"
    except (ImportError, ValueError):  # An import hook may refuse them outright.
        return "Numba is not installed"
    version = _version(package)
    if version and tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST[package]:
        return f"Numba is older than {'.'.join(map(str, _OLDEST['numba']))} ({package} is {version})"
    try:
        host()
    except (ImportError, OSError) as error:
        return f"Numba's llvmlite does not load ({error})"
    return ""


def _version(package: str) -> str:
    if package == "llvmlite" or package in sys.modules:
        return getattr(importlib.import_module(package), "__version__", "")
    from importlib import metadata

    return next((found.version for found in metadata.distributions(name=package)), "")


_warned = False


def _warn_once(message: str) -> None:
    """The warning names the user's line."""
    global _warned
    if not _warned:
        _warned, level, frame = True, 1, sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "pantoja":
            level, frame = level + 1, frame.f_back
        warnings.warn(message, RuntimeWarning, stacklevel=level)


@atexit.register
def _stop_builds() -> None:
    while _builds:
        _builds.popitem()[1].stop()


def _disown_builds() -> None:
    global _lock
    _lock = threading.Lock()
    while _builds:
        _builds.popitem()[1].let_go()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_builds)
