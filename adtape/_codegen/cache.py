"""Where object code is kept between processes. No failure here costs more than another build."""

import os
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def setting(name: str) -> str | None:
    """An environment variable, under its name or its former one."""
    return os.environ.get(f"PANTOJA_{name}", os.environ.get(f"NUMBA_{name}"))


def checksum(content: bytes) -> bytes:
    return struct.pack("<II", zlib.crc32(content), zlib.adler32(content))


def read(name: str) -> bytes | None:
    """The checksum covers the name too, so a file that was made for anything else counts as damaged."""
    for folder in _folders():
        with suppress(OSError):  # Not there yet, or not ours to read.
            stored = (folder / f"{name}.bin").read_bytes()
            if stored[8:] and stored[:8] == checksum(name.encode() + stored[8:]):
                return stored[8:]
    return None


def save(name: str, code: bytes) -> None:
    """Other processes see the whole file or none."""
    for folder in _folders():
        draft = folder / f"{name}.{os.getpid()}.{threading.get_ident()}.part"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(checksum(name.encode() + code) + code)
            draft.replace(folder / f"{name}.bin")
            return
        except OSError:  # The disk is full or read-only.
            with suppress(OSError):
                draft.unlink()


def _folders() -> Iterator[Path]:
    chosen = setting("CACHE_DIR")
    yield Path(chosen, "pantoja") if chosen else Path(__file__).with_name("__pycache__")
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    yield Path(home, "pantoja")
