"""Local worker processes, which stay for a while after a batch so that the next one need not start them."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import loky

_IDLE_SECONDS = 30

# Each worker has one core, so threads within it would only compete; and only one process may draw on the terminal.
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
    "PANTOJA_PROGRESS": "0",
}

_idle: list[tuple[Any, Any]] = []  # each pool, with the surroundings that it started in
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


class Workers:
    """Each worker is a pool of its own with one task at a time, so that a crash loses only the task that caused it.

    One is used again only if `version`, and all that it inherited from this process, are the same.
    """

    def __init__(self, version: Any) -> None:
        self._surroundings = version, os.getcwd(), sys.path.copy(), os.environ.copy()
        self.running: dict[Future[Any], Any] = {}

    def submit(self, function: Callable[[bytes], bytes], package: bytes) -> Future[Any]:
        while True:
            pool = self._take()
            try:
                future = pool.submit(function, package)
            except loky.BrokenProcessPool:  # Its process was killed while it was idle.
                continue
            self.running[future] = pool
            return future

    def release(self, future: Future[Any]) -> None:
        pool = self.running.pop(future)
        if isinstance(future.exception(), loky.BrokenProcessPool):
            pool.shutdown(kill_workers=True)
        else:
            with _lock:
                _idle.append((pool, self._surroundings))

    def stop_running(self) -> None:
        for pool in self.running.values():
            pool.shutdown(kill_workers=True)

    def _take(self) -> Any:
        with _lock:
            while _idle:
                pool, surroundings = _idle.pop()
                if surroundings == self._surroundings:
                    return pool
                pool.shutdown(wait=False)
        return loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=_shield, env=_ENVIRONMENT)


def _shield() -> None:
    """Ctrl-C reaches every process of a terminal, and it is the parent that stops the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
