"""The process in which a unit is built. It never outlives the one that started it."""

import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

from . import cache

_OURS = ("adtape", "checkpoint", "pantoja")
_LIBRARIES = ("bytecode", "cloudpickle", "llvmlite", "numba", "numpy", "scipy")
# The child takes each package from where the parent does. It gets nothing else of the parent's path, where a user's
# file may have the name of a standard module.
_START = """
import sys
from importlib.machinery import PathFinder

class Finder:
    def find_spec(name, path=None, target=None, homes={homes!a}):
        return PathFinder.find_spec(name, [homes[name]]) if name in homes else None

sys.meta_path.insert(0, Finder)
from {module} import serve
serve({unit!a}, {name!a}, {background})
"""


class BuildError(RuntimeError):
    """A unit could not be built."""


class Build:
    """Starts building `unit`, which the cache knows as `name`. In the background, it yields to other work."""

    def __init__(self, unit: str, name: str, background: bool) -> None:
        import subprocess
        import tempfile

        self.name = name
        start = _START.format(homes=dict(_homes()), module=__name__, unit=unit, name=name, background=background)
        # Ctrl-C reaches a terminal's whole group of processes, and may not be meant to end the parent.
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NO_WINDOW}
        command, files = [_python(), "-P", "-c", start], dict[str, Any](stdin=subprocess.PIPE, stderr=subprocess.STDOUT)
        try:
            with ExitStack() as on_failure:
                # Not a pipe, which would fill while nobody reads it.
                self._output = on_failure.enter_context(tempfile.TemporaryFile())
                self._process = subprocess.Popen(command, stdout=self._output, env=_environment(), **files, **apart)
                on_failure.pop_all()
        except OSError as error:
            raise BuildError(f"no process could be started: {error}") from None

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def wait(self) -> None:
        self._process.wait()

    def collect(self) -> bytes:
        """The object code, once the build has ended. It comes by the output too, as no cache may be writable."""
        self._output.seek(0)
        output = self._output.read().decode(errors="replace").strip()
        self.let_go()
        with suppress(ValueError):  # The last line is not code, so it tells what went wrong.
            if code := cache.unsealed(bytes.fromhex(output.rpartition("\n")[2])):
                return code
        raise BuildError(output[-3000:] or f"the compiler's process ended with status {self._process.returncode}")

    def stop(self) -> None:
        if not self.has_ended():
            self._process.kill()
            self._process.wait()
            cache.note_unfinished(self.name)
        self.let_go()

    def let_go(self) -> None:
        """Close our ends of the child's files. It stops when no process holds its input open."""
        assert self._process.stdin is not None
        self._process.poll()
        self._process.stdin.close()
        self._output.close()


def _homes() -> Iterator[tuple[str, str]]:
    for package in (*_OURS, *_LIBRARIES):
        with suppress(ImportError, ValueError):  # An import hook may refuse it outright.
            spec = importlib.util.find_spec(package)
            if spec and spec.origin and spec.submodule_search_locations:
                yield package, os.path.dirname(os.path.dirname(os.path.abspath(spec.origin)))


def _python() -> str:
    """In an application that embeds Python, `sys.executable` is empty or is the application."""
    version = f"python{sys.version_info.major}.{sys.version_info.minor}"
    program = "python.exe" if sys.platform == "win32" else os.path.join("bin", version)
    installed = [os.path.join(prefix, program) for prefix in (sys.exec_prefix, sys.base_exec_prefix)]
    for path in (sys.executable or "", *installed):
        if os.path.basename(path).lower().startswith("python") and os.path.isfile(path) and os.access(path, os.X_OK):
            return path
    raise BuildError(f"there is no {version} to run the compiler in; sys.executable is {sys.executable!r}")


def _environment() -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    for name in ("PYTHONPATH", "PYTHONINSPECT", "PYTHONWARNINGS"):
        kept.pop(name, None)
    settings = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_CACHE_DIR")
    return {**kept, **{name: os.environ[name] for name in settings if name in os.environ}, "NUMBA_OPT": "0"}


def serve(unit: str, name: str, background: bool) -> None:
    """All that the child does."""

    def end_with_the_parent() -> None:
        os.read(0, 1)
        cache.note_unfinished(name)
        os._exit(1)

    # On Windows, a thread that waits on a pipe can block the loading of libraries, so Numba's come first.
    if sys.platform == "win32":
        importlib.import_module(f"{__package__}.build")
    elif background:
        os.nice(10)
    threading.Thread(target=end_with_the_parent, daemon=True).start()
    with cache.turn_to_build(name):
        code = cache.read(name)
        if code is None:
            code = importlib.import_module(f"{__package__}.build").object_code(unit)
            cache.save(name, code)
    print("\n" + cache.sealed(code).hex(), flush=True)
    os._exit(0)  # Freeing what Numba made would take another second.
