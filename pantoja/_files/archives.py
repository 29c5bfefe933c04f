"""Opens .npy and .npz files without trusting them. NumPy believes a header, and may stop short of the checksum."""

import math
import struct
import zipfile
import zlib
from contextlib import suppress
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

# What NumPy and zipfile raise on a header or an archive that is cut short, corrupt or encrypted.
DAMAGE: tuple[type[Exception], ...] = (
    *(ValueError, TypeError, EOFError, SyntaxError, TokenError, RuntimeError, OSError, OverflowError),
    *(zipfile.BadZipFile, zlib.error, struct.error),
)
with suppress(ImportError):  # Python may be built without it.
    from lzma import LZMAError

    DAMAGE += (LZMAError,)

_DIRECTORY_ENTRY = b"PK\x01\x02"


def read_array(file: IO[bytes], size: int) -> np.ndarray:
    """The array in an .npy file of `size` bytes. Raises one of `DAMAGE` unless its header accounts for them all."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, kind = read_header(file)
    promised, present = math.prod(shape) * kind.itemsize, size - file.tell()
    if promised != present and not kind.hasobject:
        raise ValueError(f"its header promises {promised} bytes of data, but there are {present}")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


class Archive:
    """The arrays of an .npz file. Raises one of `DAMAGE` unless every entry has its checksum."""

    def __init__(self, file: IO[bytes]) -> None:
        self._zip = zipfile.ZipFile(file)
        self._entries = {entry.filename.removesuffix(".npy"): entry for entry in self._zip.infolist()}
        self.files = list(self._entries)
        # The directory has no checksum, and a wrong length in it hides the entries that follow.
        if any(_DIRECTORY_ENTRY in entry.comment + entry.extra for entry in self._entries.values()):
            raise ValueError("its directory is corrupt")
        try:
            spoiled = self._zip.testzip()
        except MemoryError:  # Entries are read in small pieces, so a decompressor was given nonsense.
            raise ValueError("an entry cannot be decompressed") from None
        if spoiled is not None:
            raise ValueError(f"{spoiled} does not match its checksum")

    def __getitem__(self, name: str) -> np.ndarray:
        with self._zip.open(self._entries[name]) as file:
            return read_array(file, self._entries[name].file_size)
