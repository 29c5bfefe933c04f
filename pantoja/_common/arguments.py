"""Checks on the arrays that users pass. They copy only what the sweeps cannot read in place."""

import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from .errors import show
from .too_large import require_memory

_CHUNK = 512  # entries that a check looks at in one go


def real_array(name: str, values: Any, absent: float | None = None) -> np.ndarray:
    """`absent` takes the place of None, and of pandas' NA."""
    if type(values) is np.ndarray and values.dtype == np.float64 and values.flags.aligned:
        return values
    if type(values) is float or (type(values) is int and abs(values) < 2**63):
        return np.array(values, float)
    if isinstance(values, np.ndarray) and np.any(getattr(values, "mask", False)):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}") from None
    if absent is not None and array.dtype == object:
        array = np.where(np.frompyfunc(_is_absent, 1, 1)(array), absent, array)
    if array.dtype.kind not in "fiub" and not (array.dtype == object and all(map(_is_real, array.flat))):
        raise TypeError(f"{name} must hold real numbers, but it is {values!r:.200}")
    return np.require(array, np.float64, "A")


def _is_absent(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType"


def _has_entries(value: Any) -> bool:
    return np.iterable(value)


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real)


def real_number(name: str, value: Any, least: float = -math.inf, *, strictly: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not _is_real(value) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, but it is {value!r}")
    if not math.isfinite(value) or value < least or (strictly and value == least):
        limit = "" if least == -math.inf else f" and {'above' if strictly else 'at least'} {least:g}"
        raise ValueError(f"{name} must be finite{limit}, but it is {value}")
    return float(value)


def is_column(values: Any) -> bool:
    return np.shape(values)[1:] == (1,)


def initial_state(x0: Any) -> np.ndarray:
    state = np.atleast_1d(real_array("x0", x0))
    state = state[:, 0] if is_column(state) else state
    if state.ndim != 1 or not state.size:
        raise ValueError(f"x0 must be a 1-D array with at least one entry, but it has shape {state.shape}")
    if not all(map(math.isfinite, state.tolist())):
        raise ValueError(f"x0 must be finite, but it is {show(state)}")
    return state.copy()


def chunks(array: np.ndarray) -> Iterator[slice]:
    """Ranges of rows, small enough that a temporary array of them costs no memory to speak of."""
    rows = max(1, _CHUNK * len(array) // max(array.size, 1))
    return (slice(start, start + rows) for start in range(0, len(array), rows))


def largest(array: np.ndarray) -> float:
    return float(max(array.max(initial=0.0), -array.min(initial=0.0)))


def _require_finite(name: str, array: np.ndarray) -> None:
    if not math.isfinite(largest(array)):
        for rows in chunks(array):
            for i, row in enumerate(array[rows], rows.start):
                if not np.isfinite(row).all():
                    raise ValueError(f"{name} must be finite, but at stage {i} it is {show(row)}")


def _is_list_of_arrays(values: Any) -> bool:
    """Whether the entries are arrays in their own right, and not just the rows of a nested list."""
    if isinstance(values, np.ndarray):
        return values.dtype == object and values.ndim == 1 and any(map(_has_entries, values))
    if not isinstance(values, list | tuple):
        return False
    lengths = {len(row) if _has_entries(row) else None for row in values}
    return len(lengths) > 1 or (None not in lengths and any(isinstance(row, np.ndarray) for row in values))


class Controls:
    """The shape in which controls were given. Inside, they are one (N, p) array, padded where sizes vary."""

    def __init__(self, name: str, u: Any, optional: bool = False) -> None:
        """Controls are `optional` where there is something else to choose."""
        self.copied = 0  # bytes of arguments that could not be read in place
        self.listed = _is_list_of_arrays(u)
        self.nested_list = isinstance(u, list | tuple)
        if self.listed:
            self.sizes = np.array([np.size(row) for row in u], dtype=np.int64)
            self.given_shape: tuple[int, ...] = (len(u), int(self.sizes.max()))
            self.copied += self.sizes.nbytes
        else:
            u = self._array(name, u)
            self.given_shape = u.shape
            if u.ndim not in (1, 2):
                raise ValueError(
                    f"{name} must have shape (N, p) or (N,), or be a list of N arrays, not shape {u.shape}"
                )
            self.sizes = np.broadcast_to(np.int64(u.shape[1] if u.ndim == 2 else 1), u.shape[:1])
        self.shape = (*self.given_shape, 1)[:2]
        if not self.shape[0]:
            raise ValueError(f"{name} is empty, with shape {self.given_shape}: the horizon needs at least one stage")
        if not self.shape[1] and not optional:
            raise ValueError(f"{name} has no controls: its shape is {self.given_shape}")
        require_memory(8 * math.prod(self.shape), f"{name}, of shape {self.given_shape},")
        self.values = self.like(name, u)
        self._values_copied = min(self.copied, self.values.nbytes)

    def _array(self, name: str, values: Any) -> np.ndarray:
        array = real_array(name, values)
        if not (isinstance(values, np.ndarray) and np.may_share_memory(array, values)):
            self.copied += array.nbytes
        return array

    def like(self, name: str, values: Any) -> np.ndarray:
        """An argument that must be shaped like the controls, and finite."""
        if self.listed:
            array = self._padded(name, values, 1, 0.0)
        else:
            array = self._array(name, values)
            if array.shape != self.shape and not (self.shape[1] == 1 and array.shape == self.shape[:1]):
                raise ValueError(f"{name} must have the shape of u, {self.given_shape}, but it has shape {array.shape}")
            array = array.reshape(self.shape)
        _require_finite(name, array)
        return array

    def _padded(self, name: str, rows: Any, dimensions: int, filler: float, *, broadcast: bool = False) -> np.ndarray:
        if not _has_entries(rows) or len(rows) != len(self.sizes):
            raise ValueError(f"{name} must have an entry for each of the {len(self.sizes)} stages of u")
        array = np.full(self.shape + self.shape[1:] * (dimensions - 1), filler)
        self.copied += array.nbytes
        for i, (row, size) in enumerate(zip(rows, self.sizes.tolist(), strict=True)):
            entry, shape = real_array(f"{name} at stage {i}", row), (size,) * dimensions
            if entry.shape != shape and not (entry.ndim == 0 and (broadcast or size == 1)):
                raise ValueError(f"{name} at stage {i} must have shape {shape}, but it has shape {entry.shape}")
            array[i][(slice(size),) * dimensions] = entry
        return array

    def forget_values(self) -> None:
        """Keep only the shape, once the controls have been copied."""
        self.copied -= self._values_copied
        del self.values

    def restore(self, array: np.ndarray) -> Any:
        """An (N, p) array, in the shape in which the controls were given."""
        if self.listed:
            return [row[:size] for row, size in zip(array, self.sizes.tolist(), strict=True)]
        return array.reshape(self.given_shape)

    def shift(self, shift: Any) -> tuple[float, dict[str, np.ndarray]]:
        """Λ, as a number and whichever of `diagonal` and `blocks` it was."""
        if not _has_entries(shift) or isinstance(shift, str):
            return real_number("shift", shift), {}
        if not len(shift) or np.ndim(next(iter(shift))) < 2:
            return 0.0, {"diagonal": self.like("shift", shift)}
        blocks = self._padded("shift", shift, 2, 0.0) if self.listed else self._array("shift", shift)
        if blocks.shape != (expected := self.shape + self.shape[1:]):
            raise ValueError(f"shift as blocks must have shape {expected}, but it has shape {blocks.shape}")
        _require_finite("shift", blocks)
        for rows in chunks(blocks):
            part = blocks[rows]
            uneven = abs(part - part.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-12 * abs(part).max(axis=(1, 2))
            if uneven.any():
                i = rows.start + int(uneven.argmax())
                raise ValueError(f"shift must be symmetric, but at stage {i} it is {show(blocks[i].tolist())}")
        return 0.0, {"blocks": blocks}

    def bounds(self, bounds: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """Lower and upper bounds with the shape (N, p)."""
        if bounds is None or not self.shape[1]:
            return None
        lower, upper = self._bound("lower", bounds[0], -math.inf), self._bound("upper", bounds[1], math.inf)
        if not (lower.max() <= upper.min() and lower.max() < math.inf and upper.min() > -math.inf):
            for rows in chunks(lower):
                wrong = ~((lower[rows] <= upper[rows]) & (lower[rows] < math.inf) & (upper[rows] > -math.inf))
                if wrong.any():
                    i = rows.start + int(wrong.any(axis=1).argmax())
                    raise ValueError(
                        f"bounds must have lower <= upper, with a finite value between, but at stage {i} lower is "
                        f"{show(lower[i])} and upper is {show(upper[i])}"
                    )
        return lower, upper

    def _bound(self, side: str, bound: Any, absent: float) -> np.ndarray:
        name = f"the {side} of bounds"
        if self.listed and _is_list_of_arrays(bound):
            return self._padded(name, bound, 1, absent, broadcast=True)
        if isinstance(bound, list | tuple):
            bound = [absent if entry is None else entry for entry in bound]
        array = self._array(name, absent if bound is None else bound)
        try:
            return np.broadcast_to(array, self.shape if array.ndim == 2 else self.given_shape).reshape(self.shape)
        except ValueError:
            raise ValueError(f"{name} has shape {array.shape}, which does not fit u's {self.given_shape}") from None
