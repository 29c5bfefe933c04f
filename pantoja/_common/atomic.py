"""Write a file so that readers see the old contents or the new, and never a part."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` when the block ends. If the block raises, `path` is left as it was.

    If `path` cannot be replaced, the new file is kept under a name that the `OSError` gives.
    """
    target, scratch, file = _begin(path)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        try:
            os.replace(scratch, target)
        except OSError as error:  # Windows refuses while another program has the target open.
            kept = _keep_beside(scratch, target)
            cause = f"cannot replace {os.fspath(path)}, which another program may have open ({error.strerror})"
            raise type(error)(f"{cause}; the new file is {kept}") from None
    finally:
        scratch.unlink(missing_ok=True)


def _keep_beside(scratch: Path, target: Path) -> Path:
    """A copy, as whatever holds the target may hold the new file too."""
    number = 1
    while os.path.lexists(kept := target.with_stem(f"{target.stem}-{number}")):
        number += 1
    shutil.copy(scratch, kept)
    return kept


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the `OSError` that `atomic_write(path)` would start with, and leave nothing behind."""
    _, scratch, file = _begin(path)
    file.close()
    scratch.unlink()


def _begin(path: str | os.PathLike[str]) -> tuple[Path, Path, BinaryIO]:
    """The file to replace, and a new file beside it, as a rename is atomic only within one file system."""
    name = os.fspath(path)
    # Replace what a link points to, and keep the link.
    target = Path(os.path.realpath(name))
    try:
        if target.is_dir() or name.endswith(("/", os.sep)):
            raise IsADirectoryError(errno.EISDIR, "it names a folder, not a file")
        if not target.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, f"there is no folder {target.parent}")
        if target.exists() and not target.is_file():
            raise OSError(errno.EINVAL, "it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
        scratch = target.with_name(f".pantoja-{os.urandom(8).hex()}.tmp")
        return target, scratch, scratch.open("xb")
    except OSError as error:
        raise type(error)(f"cannot write {name}: {error.strerror}") from None
