"""What the rewriter must work out for itself on some versions of Python."""

import opcode
import sys
from types import CodeType
from typing import Any

_INTERPOLATION, _TUPLE = opcode.opmap.get("BUILD_INTERPOLATION"), opcode.opmap["BUILD_TUPLE"]
_FLAGGED = ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_SUPER_ATTR")  # with their flag set, these put NULL under a callable


def without_interpolations(code: CodeType) -> tuple[CodeType, list[int | None]]:
    """Code that builds a tuple for each part of a t-string, as the library `bytecode` misreads that instruction.

    With it comes an entry for each BUILD_TUPLE: the number of its conversion, or None for a tuple that was one before.
    """
    if _INTERPOLATION is None or _INTERPOLATION not in code.co_code[::2]:
        return code, []
    raw, conversions = bytearray(code.co_code), list[int | None]()
    for k in range(0, len(raw), 2):
        if raw[k] == _TUPLE:
            conversions.append(None)
        elif raw[k] == _INTERPOLATION:
            conversions.append(raw[k + 1] >> 2)
            raw[k : k + 2] = _TUPLE, 2 + (raw[k + 1] & 1)
    return code.replace(co_code=bytes(raw)), conversions


def interpolation(parts: tuple[Any, ...], conversion: int) -> Any:
    from string.templatelib import Interpolation

    return Interpolation(*parts[:2], (None, "s", "r", "a")[conversion], *parts[2:])


def calls_with_self(listing: list[Any]) -> set[int]:
    """The ids of the calls whose callable lies one deeper in the stack than usual, as a decorator does before 3.13.

    Other calls have NULL there, which no hook may touch. So a slot counts only if it is known to hold something.
    """
    from bytecode import Instr, Label

    found: set[int] = set()
    at_label: dict[Any, list[bool]] = {}
    filled: list[bool] = []
    if sys.version_info >= (3, 13) or not any(getattr(item, "name", "") == "MAKE_FUNCTION" for item in listing):
        return found
    for item in listing:
        if isinstance(item, Label):
            filled = at_label.get(item, filled)
        if not isinstance(item, Instr) or item.name == "PRECALL":
            continue
        if item.has_jump():
            at_label.setdefault(item.arg, _after(filled, item.stack_effect(jump=True)))
        argument: Any = item.arg
        if item.name == "CALL":
            if argument == 0 and filled[-2:-1] == [True]:
                found.add(id(item))
            filled = [*_after(filled, -argument - 2), True]
        elif item.name == "CALL_FUNCTION_EX":
            filled = [*_after(filled, item.stack_effect())[:-1], True]
        elif item.name == "PUSH_NULL":
            filled = [*filled, False]
        elif item.name == "LOAD_METHOD" or (item.name in _FLAGGED and type(argument) is tuple and argument[0]):
            filled = [*_after(filled, item.stack_effect())[:-2], False, True]
        else:
            filled = [] if item.is_final() else _after(filled, item.stack_effect(jump=False))
    return found


def _after(filled: list[bool], effect: int) -> list[bool]:
    return filled[:effect] if effect < 0 else filled + [True] * effect
