"""Text made from values that depend on the inputs.

Printing it is harmless, and costs no guard. Where it names something, the values in it are pinned. Where a number is
read from text, nothing says which digits came from the tape, so the recording is refused.
"""

import re
from typing import Any

import numpy as np

from .errors import state, user_line

_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]?\d+)?", re.IGNORECASE)
_STARTS_NUMBER = re.compile(r"(?<!\w)\d")  # which "inf" and "float64" do not

READERS = frozenset({"numpy", "json", "ast", "decimal", "fractions", "locale"})


def written(text: str, numbers: Any) -> str:
    """Note that `text` shows these followed numbers."""
    if state.trace is not None and state.trace.formatted:
        state.trace.texts.append((text, numbers))
    return text


def as_name(key: Any) -> Any:
    """Pin the values whose digits appear in a string that is looked up or compared."""
    trace = state.trace
    if trace is not None and trace.texts:
        digits = {found for part in _strings(key) for found in _NUMBER.findall(part)}
        for text, numbers in trace.texts if digits else ():
            if not digits.isdisjoint(_NUMBER.findall(text)):
                for number in numbers:
                    number.pin()
    return key


def reading(thing: Any) -> None:
    """Note that numbers are being read from `thing`, if it is text."""
    trace = state.trace
    if trace is not None and trace.formatted and any(map(_STARTS_NUMBER.search, _strings(thing))):
        trace.parsed = trace.parsed or user_line() or trace.suspect


def _strings(thing: Any) -> list[str]:
    if isinstance(thing, str):
        return [thing]
    if isinstance(thing, bytes | bytearray):
        return [thing.decode("latin-1")]
    if isinstance(thing, np.ndarray) and thing.dtype.kind in "SUT":
        return _strings(thing.tolist())
    if isinstance(thing, list | tuple):
        return [text for part in thing for text in _strings(part)]
    return _strings(thing.getvalue()) if type(thing).__module__ == "_io" and hasattr(thing, "getvalue") else []
