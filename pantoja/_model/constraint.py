"""Limits on what a model does."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._common import real_array, show


@dataclass(frozen=True, eq=False)
class Constraint:
    """Asks that `lower <= function(...) <= upper`, or that it `equals` something.

    The function returns a number or a vector. Limits broadcast against (N, m), or against (m,) for a final constraint,
    and `None` or infinity leaves a side open. With `soft=w` it may give way, at a charge of w times each violation.
    """

    function: Callable[..., Any]
    lower: Any = None
    upper: Any = None
    _: KW_ONLY
    equals: Any = None
    soft: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        if self.name is not None and not isinstance(self.name, str):
            raise TypeError(f"a constraint's name must be text, but it is {self.name!r}")
        label = "the constraint" if self.name is None else f"constraint {self.name!r}"
        if not callable(self.function):
            raise TypeError(f"{label} must be given a function first, but it got {self.function!r}")
        self.limits(label)
        self.charge(label)

    def limits(self, label: str) -> tuple[np.ndarray, np.ndarray]:
        if self.equals is None:
            if self.lower is None and self.upper is None:
                raise ValueError(f"{label} has no limit: give lower, upper or equals")
            return limit_pair(label, self.lower, self.upper)
        if self.lower is not None or self.upper is not None:
            raise ValueError(f"{label} has both equals and lower or upper; give one or the other")
        value = real_array(f"equals of {label}", self.equals)
        if not np.isfinite(value).all():
            raise ValueError(
                f"equals of {label} must be finite, but{_place(~np.isfinite(value))} it is {show(value)}. To ask for a "
                "value at some stages only, give equal lower and upper limits there, and infinite ones elsewhere"
            )
        return value, value

    def charge(self, label: str) -> np.ndarray:
        """Infinite where the constraint is hard."""
        if self.soft is None:
            return np.array(math.inf)
        charge = real_array(f"soft of {label}", self.soft)
        if isinstance(self.soft, bool | np.bool_) or not (charge > 0).all():
            raise ValueError(
                f"soft of {label} must be a charge above 0 for each violation, but it is {self.soft!r:.200}"
            )
        return charge


def limit_pair(label: str, lower: Any, upper: Any, first_stage: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Two limits of one shape, with a finite value between them everywhere."""
    low, high = (
        _limit(f"the lower limit of {label}", lower, -math.inf),
        _limit(f"the upper limit of {label}", upper, math.inf),
    )
    if not low.ndim and not high.ndim and -math.inf < float(high) >= float(low) < math.inf:
        return low, high
    try:
        low, high = np.broadcast_arrays(low, high)
    except ValueError:
        raise ValueError(f"the limits of {label} have shapes {low.shape} and {high.shape}, which do not fit") from None
    wrong = ~((low <= high) & (low < math.inf) & (high > -math.inf))
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0])
        raise ValueError(
            f"{label} must have lower <= upper, with a finite value between, but{_place(wrong, first_stage)} lower is "
            f"{low[first]} and upper is {high[first]}"
        )
    return low, high


def _limit(name: str, limit: Any, absent: float) -> np.ndarray:
    if callable(limit):
        raise TypeError(f"{name} must be numbers; to let a limit vary, subtract it in a Constraint's function")
    return real_array(name, _filled(limit, absent))


def _filled(limit: Any, absent: float) -> Any:
    if isinstance(limit, list | tuple):
        return [_filled(entry, absent) for entry in limit]
    return absent if limit is None else limit


def _place(wrong: np.ndarray, first_stage: int = 0) -> str:
    where = np.argwhere(wrong)[0].tolist()
    if len(where) == 2:
        return f" at stage {where[0] + first_stage}, in entry {where[1]},"
    return f" in entry {where[0]}" if len(where) == 1 else ""


def constraints_of(argument: str, given: Any) -> list[tuple[str, Constraint]]:
    """Each constraint, and what messages call it."""
    listed = [] if given is None else [given] if isinstance(given, Constraint) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(each, Constraint) for each in listed):
        raise TypeError(f"{argument} must be a pantoja.Constraint or a list of them, but it is {given!r:.200}")
    return [
        (f"{argument}[{k}]" if each.name is None else f"{argument[:-1].replace('_', ' ')} {each.name!r}", each)
        for k, each in enumerate(listed)
    ]
