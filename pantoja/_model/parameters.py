"""Numbers that a model takes by name, which are fixed or for `solve` to choose."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import real_array, show
from .constraint import limit_pair
from .data import widened


@dataclass(frozen=True, eq=False)
class Free:
    """A parameter that `solve` chooses, from a `guess` and within its limits. It is a number or an array."""

    guess: Any
    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        self.arrays("a Free parameter")

    def arrays(self, label: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The guess and its limits, in one shape."""
        guess = _finite(f"the guess of {label}", self.guess)
        if not guess.size:
            raise ValueError(f"the guess of {label} is empty, so there is nothing to choose")
        lower, upper = limit_pair(label, self.lower, self.upper)
        if lower.shape == guess.shape:
            return guess, lower, upper
        try:
            return guess, np.broadcast_to(lower, guess.shape), np.broadcast_to(upper, guess.shape)
        except ValueError:
            raise ValueError(
                f"the limits of {label} have shape {lower.shape}, but its guess has {guess.shape}"
            ) from None


def _finite(label: str, value: Any) -> np.ndarray:
    array = real_array(label, value)
    if not np.isfinite(array).all():
        raise ValueError(f"{label} must be finite, but it is {show(array)}")
    return array


def parameter_names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(f"parameters must be a dictionary from names to values, but it is {given!r:.200}")
    return tuple(given)


class Parameters:
    """A problem's parameters as they stand. With `hold`, a free one is fixed at its guess."""

    def __init__(self, given: Any, hold: bool = False) -> None:
        self.names = parameter_names(given)
        self.fixed: dict[str, Any] = {}
        self.free: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        for name in self.names:
            label, value = f"parameter {name!r}", given[name]
            if not isinstance(value, Free):
                array = _finite(label, value)
                exact = widened(np.array(value)) if np.asarray(value).dtype != object else array
                self.fixed[name] = exact if exact.ndim or isinstance(value, np.generic | np.ndarray) else exact.item()
            elif hold:
                self.fixed[name] = value.arrays(label)[0].copy()
            else:
                self.free[name] = value.arrays(label)
        self.fixed = {name: value[()] if isinstance(value, np.ndarray) else value for name, value in self.fixed.items()}

    def flat_free(self, part: int) -> np.ndarray:
        """The guesses (0), lower limits (1) or upper limits (2), end to end."""
        return joined(arrays[part] for arrays in self.free.values())

    def with_free(self, values: Mapping[str, Any]) -> list[np.ndarray]:
        """The free parameters' guesses, with these values in place of some."""
        found = [_finite(f"parameter {name!r}", values.get(name, arrays[0])) for name, arrays in self.free.items()]
        for (name, shape), value in zip(self.shapes().items(), found, strict=True):
            if value.size != math.prod(shape):
                raise ValueError(f"parameter {name!r} must have shape {shape}, but it has {value.shape}")
        return found

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: arrays[0].shape for name, arrays in self.free.items()}


def joined(values: Iterable[Any]) -> np.ndarray:
    return np.concatenate([np.empty(0), *values], axis=None, dtype=float)


def named(shapes: Mapping[str, tuple[int, ...]], flat: np.ndarray) -> dict[str, Any]:
    """The values that lie end to end in `flat`, each in its shape. Further axes of `flat` come last."""
    values, start = {}, 0
    for name, shape in shapes.items():
        size = math.prod(shape)
        values[name] = flat[start : start + size].reshape(shape + flat.shape[1:]).copy()[()]
        start += size
    return values
