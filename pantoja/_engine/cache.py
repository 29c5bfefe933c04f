"""Where object code is kept between processes. No failure here costs more than another build."""

import os
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._common import atomic_write


def checksum(content: bytes) -> bytes:
    return struct.pack("<II", zlib.crc32(content), zlib.adler32(content))


def sealed(code: bytes) -> bytes:
    return checksum(code) + code


def unsealed(stored: bytes) -> bytes | None:
    return stored[8:] if stored[8:] and stored[:8] == checksum(stored[8:]) else None


def read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):  # Not there yet, or not ours to read.
            if code := unsealed((folder / f"{name}.bin").read_bytes()):
                return code
    return None


def save(name: str, code: bytes) -> None:
    for folder in _folders():
        with suppress(OSError, ValueError):  # The disk is full or read-only.
            folder.mkdir(parents=True, exist_ok=True)
            with atomic_write(folder / f"{name}.bin") as file:
                file.write(sealed(code))
            break
    for folder in _folders():
        with suppress(OSError):
            (folder / f"{name}.wanted").unlink()


def note_unfinished(name: str) -> None:
    """Tell later processes that a build was cut short, or a short script would never get its machine code."""
    _touch(f"{name}.wanted")


def was_unfinished(name: str) -> bool:
    return any(os.path.exists(folder / f"{name}.wanted") for folder in _folders())


@contextmanager
def turn_to_build(name: str) -> Iterator[None]:
    """Wait while another process builds this. Where files cannot be locked, each builds for itself."""
    path = _touch(f"{name}.lock") if sys.platform != "win32" else None
    if path is None:
        yield
        return
    import fcntl

    with path.open("ab") as file:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


def _touch(name: str) -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / name).touch()
            return folder / name
    return None


def _folders() -> Iterator[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    yield Path(chosen, "pantoja") if chosen else Path(__file__).with_name("__pycache__")
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    yield Path(home, "pantoja")
