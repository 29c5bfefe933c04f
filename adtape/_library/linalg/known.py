"""The library's own decomposition of matrices of followed numbers, as values that have no derivative."""

from typing import Any

import numpy as np

from ..._recording import FLOAT, Array, Value, as_array, domain_error, objects, peeked
from ..._solvers import library_call, library_function


def library_results(name: str, matrices: tuple[Any, ...], **options: Any) -> list[Array]:
    """What the function `name` returns. A tape calls it again at each point, as no rule foretells its signs."""
    try:
        sample = library_function(name)(*peeked(matrices), **options)
    except np.linalg.LinAlgError as error:
        raise domain_error(np.linalg.LinAlgError, f"{name} failed: {error}") from None
    parts = sample if isinstance(sample, tuple) else (sample,)
    ends = np.cumsum([part.size for part in parts])
    stack = objects(as_array(np.stack(matrices), float))
    routine = library_call(name, stack.shape, tuple(options.items()), int(ends[-1]))
    arguments = _on_one_tape(stack.ravel().tolist())
    entries = as_array([routine.entry((k,))(*arguments) for k in range(ends[-1])])
    return [entries[end - part.size : end].reshape(part.shape) for part, end in zip(parts, ends, strict=True)]


def _on_one_tape(numbers: list[Any]) -> list[Any]:
    """Each plain number gets one slot, so that all the results have the same arguments and need one call."""
    trace = next((number.trace for number in numbers if type(number) is Value), None)
    if trace is None:
        return numbers
    return [a if type(a) is Value else Value(trace, trace.slot(a), float(a), FLOAT) for a in numbers]
