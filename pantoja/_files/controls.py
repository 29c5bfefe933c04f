"""Read controls and states from .csv, .txt, .npy and .npz files, and write them as .csv."""

import io
import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import atomic_write
from .archives import DAMAGE, Archive, read_array
from .errors import TableError
from .labels import Wanted, match
from .text_table import read_table

_NUMPY_MARKS = (b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")
# A label that begins like this gets an apostrophe, or a spreadsheet would take it for a formula or a number.
_FORMULA, _ANYTHING = re.compile(r"\s*[-=+@'\d\uff1d\uff0b\uff0d\uff20]"), re.compile("")


class ControlsFileError(ValueError):
    """A file of controls or states is missing, damaged or ambiguous, or does not fit the model."""


def read_controls(
    path: str | os.PathLike[str],
    columns: int | None = None,
    rows: int | None = None,
    names: Sequence[str] | None = None,
) -> np.ndarray:
    """The controls in a file, as floats with one row a stage.

    `columns` and `rows` are what the model expects, where known. They settle some ambiguous files, and any other
    shape is an error. `names` are the model's for its controls. docs/files.md lists the forms accepted.
    """
    return _read(os.fspath(path), Wanted("control", "u", columns, rows, names))


def read_states(
    path: str | os.PathLike[str], columns: int | None, rows: int, names: Sequence[str] | None = None
) -> np.ndarray:
    """As `read_controls`, for the N + 1 `rows` of states, whose own labels are x0, x1, ..."""
    return _read(os.fspath(path), Wanted("state", "x", columns, rows, names))


def read_uneven_states(path: str | os.PathLike[str], rows: int) -> list[np.ndarray]:
    """States whose sizes vary, as `write_states` writes them: in the model's order, with empty cells at a row's end."""
    table = _read(os.fspath(path), Wanted("state", "x", None, rows, None, uneven=True))
    return [row[~np.isnan(row)] for row in table]


def _read(name: str, wanted: Wanted) -> np.ndarray:
    if wanted.names and wanted.columns is None:
        wanted = wanted._replace(columns=len(wanted.names))
    try:
        content = Path(name).read_bytes()
    except OSError as error:
        raise ControlsFileError(f"cannot read {name}: {error.strerror}") from error
    try:
        if content.startswith(_NUMPY_MARKS):
            table, notes = _matrix(_load(content, wanted), wanted.noun), list[str]()
        elif name.lower().endswith((".npy", ".npz")):
            raise TableError("this is not a NumPy file; save it with numpy.save, or name it .csv if it is text")
        else:
            table, notes = read_table(content, wanted)
        _check_shape(table, wanted)
    except TableError as error:
        place = name if error.row is None else f"{name}, row {error.row}"
        raise ControlsFileError(f"{place}: {error.cause}") from None
    for note in notes:
        warnings.warn(f"{name}, {note}", stacklevel=3)
    return table


def write_controls(path: str | os.PathLike[str], u: ArrayLike) -> None:
    """Write u, of shape (N, p) or (N,), as a .csv with a header. It reads back bit for bit."""
    try:
        matrix = _matrix(u, "control")
    except TableError as error:
        place = "" if error.row is None else f"in row {error.row}, "
        raise ControlsFileError(f"cannot write {os.fspath(path)}: {place}{error.cause}") from None
    _write(path, [f"u{j}" for j in range(matrix.shape[1])], matrix)


def write_states(path: str | os.PathLike[str], x: Any, names: Sequence[str] | None = None) -> None:
    """Write the states as a .csv under their names. Where sizes vary, a row ends in empty cells."""
    numbered = [f"x{j}" for j in range(max(map(len, x)))]
    labels = [*(names or ()), *numbered[len(names or ()) :]]
    for quoted in (_FORMULA, _ANYTHING):
        header = ["'" + label if quoted.match(label) else label for label in labels]
        if _reads_back(header, labels):
            return _write(path, header, x)
    warnings.warn(f"{os.fspath(path)} has the header x0, x1, ..., as the names {labels} would be misread", stacklevel=2)
    _write(path, numbered, x)


def _reads_back(header: list[str], names: list[str]) -> bool:
    sample = np.arange(3.0 * len(names)).reshape(3, -1)[::-1] + 0.5
    try:
        table, notes = read_table(b"".join(_lines(header, sample)), Wanted("state", "x", len(names), 3, names))
    except TableError:
        return False
    return not notes and np.array_equal(table, sample)


def _lines(labels: list[str], rows: Any) -> Iterator[bytes]:
    quoted = ['"' + label.replace('"', '""') + '"' if re.search(r'[,;|"\t\n\r]', label) else label for label in labels]
    header = ",".join(quoted) + "\n"
    yield header.encode("ascii" if header.isascii() else "utf-8-sig")  # Excel needs the mark.
    for row in rows:
        yield (",".join(map(repr, row.tolist())) + "," * (len(labels) - len(row)) + "\n").encode()


def _write(path: str | os.PathLike[str], labels: list[str], rows: Any) -> None:
    with atomic_write(path) as file:
        file.writelines(_lines(labels, rows))


def is_saved_result(path: str | os.PathLike[str]) -> bool:
    """False too for a file that is missing or damaged, whose reader will say so."""
    with suppress(*DAMAGE), zipfile.ZipFile(path) as archive:
        return {"format.npy", "version.npy", "record.npy"} <= set(archive.namelist())
    return False


def _load(content: bytes, wanted: Wanted) -> np.ndarray:
    noun, letter = wanted[:2]
    try:
        if not content.startswith(b"PK"):
            array = read_array(io.BytesIO(content), len(content))
        elif _has_table(archive := Archive(io.BytesIO(content)), wanted):
            array = _in_order(archive[letter], _saved_names(archive, noun), wanted)
        elif (table := _named_arrays(archive, archive.files, wanted)) is not None:
            return table
        elif len(archive.files) == 1:
            array = archive[archive.files[0]]
        elif "[Content_Types].xml" in archive.files or "mimetype" in archive.files:
            raise TableError(f"this is a spreadsheet or a document; export the {noun}s as .csv")
        else:
            advice = f"save the {noun}s with numpy.savez(file, {letter}={noun}s)"
            raise TableError(f"no array is named {letter!r} among {archive.files}; {advice}")
    except DAMAGE as error:
        if "allow_pickle" in str(error):
            raise TableError("the array holds Python objects, which are never unpickled; save floats") from None
        raise TableError(f"the file is damaged ({error})") from None
    table = _named_arrays(array, array.dtype.names or (), wanted)
    return array if table is None else table


def _has_table(archive: Archive, wanted: Wanted) -> bool:
    """The model may call just one of its controls u, or one of its states x."""
    letter, names = wanted.letter, wanted.names
    return letter in archive.files and (archive[letter].ndim > 1 or not names or not set(names) <= set(archive.files))


def _saved_names(archive: Archive, noun: str) -> list[str]:
    """Those that a saved result has. Any other archive may hold anything under that key."""
    with suppress(LookupError, TypeError, ValueError):
        return [str(name) for name in json.loads(str(archive["record"]))["outline"][f"{noun}_names"]]
    return []


def _in_order(table: np.ndarray, labels: list[str], wanted: Wanted) -> np.ndarray:
    found = match(labels, wanted) if wanted.names and labels and table.shape[1:] == (len(labels),) else None
    if found and found.fault:
        raise TableError(found.fault)
    return table[:, found.places] if found else table


def _named_arrays(arrays: Any, labels: Sequence[str], wanted: Wanted) -> Any:
    """The table, if an archive's arrays or an array's fields are one for each column."""
    found = match(labels, wanted) if labels else None
    if found is None:
        return None
    if found.fault:
        raise TableError(found.fault)
    parts = [_matrix(arrays[labels[j]], wanted.noun) for j in found.places]
    if len({part.shape for part in parts}) > 1:
        raise TableError(f"the {wanted.noun}s' arrays have different shapes: {[part.shape for part in parts]}")
    return np.hstack(parts)


def _matrix(values: ArrayLike, noun: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise TableError(f"the stages have different numbers of {noun}s, which a table cannot hold") from None
    if array.dtype.kind not in "iuf":
        raise TableError(f"the {noun}s must be real numbers, not {array.dtype}")
    if array.ndim not in (1, 2) or array.size == 0:
        raise TableError(f"the {noun}s must have shape (stages, {noun}s) or (stages,), not {array.shape}")
    matrix = np.ascontiguousarray(array, dtype=float).reshape(len(array), -1)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise TableError(f"column {column + 1} is {matrix[row, column]}, but {noun}s must be finite", row + 1)
    return matrix


def _check_shape(table: np.ndarray, wanted: Wanted) -> None:
    (height, width), (noun, _, columns, rows) = table.shape, wanted[:4]
    if columns is not None and width != columns:
        hint = ""
        if height == columns and rows in (None, width):
            hint = "; it looks transposed, and needs one row a stage"
        elif width == columns + 1 and (np.diff(table[:, 0]) > 0).all():
            hint = "; if the first column is an index or a time, name it 'stage' or 'time' in a header"
        raise TableError(f"it has {width} column(s) of {noun}s, but the model takes {columns}{hint}")
    if rows is not None and height != rows:
        needed = f"{rows} stage(s)" if noun == "control" else f"{rows}, from the first state to the final one"
        raise TableError(f"it has {height} row(s) of {noun}s, but the model has {needed}")
