"""Read controls from .csv, .txt, .npy and .npz files, and write them as .csv."""

import io
import json
import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import atomic_write
from .archives import DAMAGE, Archive, read_array
from .errors import TableError
from .labels import match
from .text_table import read_table

_NUMPY_MARKS = (b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")


class ControlsFileError(ValueError):
    """A file of controls is missing, damaged or ambiguous, or does not fit the model."""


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
    columns = len(names) if names and columns is None else columns
    name = os.fspath(path)
    try:
        content = Path(name).read_bytes()
    except OSError as error:
        raise ControlsFileError(f"cannot read {name}: {error.strerror}") from error
    try:
        if content.startswith(_NUMPY_MARKS):
            u, notes = _matrix(_load(content, names, columns)), list[str]()
        elif name.lower().endswith((".npy", ".npz")):
            raise TableError("this is not a NumPy file; save it with numpy.save, or name it .csv if it is text")
        else:
            u, notes = read_table(content, columns, rows, names)
        _check_shape(u, columns, rows)
    except TableError as error:
        place = name if error.row is None else f"{name}, row {error.row}"
        raise ControlsFileError(f"{place}: {error.cause}") from None
    for note in notes:
        warnings.warn(f"{name}, {note}", stacklevel=2)
    return u


def write_controls(path: str | os.PathLike[str], u: ArrayLike) -> None:
    """Write u, of shape (N, p) or (N,), as a .csv with a header. It reads back bit for bit."""
    try:
        matrix = _matrix(u)
    except TableError as error:
        place = "" if error.row is None else f"in row {error.row}, "
        raise ControlsFileError(f"cannot write {os.fspath(path)}: {place}{error.cause}") from None
    with atomic_write(path) as file:
        file.write((",".join(f"u{j}" for j in range(matrix.shape[1])) + "\n").encode())
        for row in matrix:
            file.write((",".join(map(repr, row.tolist())) + "\n").encode())


def _load(content: bytes, names: Sequence[str] | None, columns: int | None) -> np.ndarray:
    try:
        if not content.startswith(b"PK"):
            array = read_array(io.BytesIO(content), len(content))
        elif _has_table_u(archive := Archive(io.BytesIO(content)), names):
            array = _in_order(archive["u"], _saved_names(archive), names)
        elif (table := _named_arrays(archive, archive.files, names, columns)) is not None:
            return table
        elif len(archive.files) == 1:
            array = archive[archive.files[0]]
        elif "[Content_Types].xml" in archive.files or "mimetype" in archive.files:
            raise TableError("this is a spreadsheet or a document; export the controls as .csv")
        else:
            advice = "save the controls with numpy.savez(file, u=controls)"
            raise TableError(f"no array is named 'u' among {archive.files}; {advice}")
    except DAMAGE as error:
        if "allow_pickle" in str(error):
            raise TableError("the array holds Python objects, which are never unpickled; save floats") from None
        raise TableError(f"the file is damaged ({error})") from None
    table = _named_arrays(array, array.dtype.names or (), names, columns)
    return array if table is None else table


def _has_table_u(archive: Archive, names: Sequence[str] | None) -> bool:
    """The model may call just one of its controls u."""
    return "u" in archive.files and (archive["u"].ndim > 1 or not names or not set(names) <= set(archive.files))


def _saved_names(archive: Archive) -> list[str]:
    """Those that a saved result has for its controls. Any other archive may hold anything under that key."""
    with suppress(LookupError, TypeError, ValueError):
        return [str(name) for name in json.loads(str(archive["record"]))["outline"]["control_names"]]
    return []


def _in_order(u: np.ndarray, labels: list[str], names: Sequence[str] | None) -> np.ndarray:
    found = match(labels, names, len(names)) if names and labels and u.shape[1:] == (len(labels),) else None
    if found and found.fault:
        raise TableError(found.fault)
    return u[:, found.places] if found else u


def _named_arrays(arrays: Any, labels: Sequence[str], names: Sequence[str] | None, columns: int | None) -> Any:
    """The controls, if an archive's arrays or an array's fields are one for each."""
    found = match(labels, names, columns) if labels else None
    if found is None:
        return None
    if found.fault:
        raise TableError(found.fault)
    parts = [_matrix(arrays[labels[j]]) for j in found.places]
    if len({part.shape for part in parts}) > 1:
        raise TableError(f"the controls' arrays have different shapes: {[part.shape for part in parts]}")
    return np.hstack(parts)


def _matrix(values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise TableError("the stages have different numbers of controls, which a table cannot hold") from None
    if array.dtype.kind not in "iuf":
        raise TableError(f"the controls must be real numbers, not {array.dtype}")
    if array.ndim not in (1, 2) or array.size == 0:
        raise TableError(f"the controls must have shape (stages, controls) or (stages,), not {array.shape}")
    matrix = np.ascontiguousarray(array, dtype=float).reshape(len(array), -1)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise TableError(f"column {column + 1} is {matrix[row, column]}, but controls must be finite", row + 1)
    return matrix


def _check_shape(u: np.ndarray, columns: int | None, rows: int | None) -> None:
    height, width = u.shape
    if columns is not None and width != columns:
        hint = ""
        if height == columns and rows in (None, width):
            hint = "; it looks transposed, and needs one row a stage"
        elif width == columns + 1 and (np.diff(u[:, 0]) > 0).all():
            hint = "; if the first column is an index or a time, name it 'stage' or 'time' in a header"
        raise TableError(f"it has {width} column(s) of controls, but the model takes {columns}{hint}")
    if rows is not None and height != rows:
        raise TableError(f"it has {height} row(s) of controls, but the model has {rows} stage(s)")
