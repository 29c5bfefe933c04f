"""The refusal of a problem that this machine has too little memory for."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .sizes import available_memory, format_size

_TRIVIAL = 64_000_000  # bytes that are not worth asking the system about
_ADVICE = 'Cap the working storage with memory=, as in memory="1GB", or use fewer stages or states'


class TooLarge(MemoryError):
    """It gives the problem's size."""


def require_memory(needed: int, subject: str) -> None:
    """`needed` is what no budget can save. The system would grant it, and then end the process once it was used."""
    if needed > _TRIVIAL and needed > (room := available_memory()):
        raise TooLarge(
            f"{subject} is too large for this machine: it needs at least {format_size(needed)}, and "
            f"{format_size(room)} is free. memory= caps only what is needed beyond that, so use fewer stages or states"
        )


@contextmanager
def explaining_memory(u: Any, x0: Any) -> Iterator[None]:
    """Give the problem's size with any failure to allocate. `u` may be a result, and `x0` a function."""
    try:
        yield
    except TooLarge:
        raise
    except MemoryError as error:
        u, states = getattr(u, "u", u), "" if callable(x0) else f", {np.size(x0):,} state(s)"
        sizes = f"{len(u):,} stages{states} and {np.size(u[:1]):,} control(s)"
        cause = f" ({error})" if str(error) else ""
        raise TooLarge(f"a problem of {sizes} is too large for this machine{cause}. {_ADVICE}") from error
