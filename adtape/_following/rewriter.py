"""Makes a copy of a code object in which calls, operators, subscripts and attributes go through hooks.

The original is never touched, so other threads notice nothing, and no source file is needed.
"""

import functools
import sys
import weakref
from collections import Counter
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Any, NamedTuple

from .versions import calls_with_self, without_interpolations

_VERSION = sys.version_info[:2]

_ITERATING = frozenset({"GET_ITER", "GET_YIELD_FROM_ITER", "UNPACK_SEQUENCE", "UNPACK_EX", "LIST_EXTEND"})
_CALL_PREFIXES = ("KW_NAMES", "PRECALL")  # nothing may come between these and their CALL


class Assigned(NamedTuple):
    """The last constant of every rewritten code object: the outer variables that it assigns to, and what it reads."""

    globals: tuple[str, ...]
    cells: tuple[int, ...]  # places in the closure
    consulted: frozenset[str]  # variables, attributes and keys that are read other than to be updated


def is_rewritten(code: CodeType) -> bool:
    return bool(code.co_consts) and type(code.co_consts[-1]) is Assigned


def _assigned(instructions: list[tuple[str, Any]], code: CodeType) -> Assigned:
    names, cells, reads, keys = set[str](), set[str](), Counter[str](), Counter[str]()
    for operation, argument in instructions:
        action, _, kind = operation.partition("_")
        if kind in ("GLOBAL", "DEREF", "ATTR") and action in ("LOAD", "STORE"):
            name = argument[-1] if isinstance(argument, tuple) else getattr(argument, "name", argument)
            reads[name] += 1 if action == "LOAD" else -1
            if action == "STORE" and kind != "ATTR":
                (names if kind == "GLOBAL" else cells).add(name)
        elif operation == "LOAD_CONST" and type(argument) is str:
            keys[argument] += 1
    consulted = frozenset([*+reads, *(key for key, count in keys.items() if count > 1)])
    return Assigned(tuple(names), tuple(k for k, name in enumerate(code.co_freevars) if name in cells), consulted)


class Rewriter:
    """`hooks` has a function for each of these names, and for each member of bytecode's BinaryOp and Compare:

    callee(f), iterable(a), attribute(a, name), set_attribute(value, a, name), SUBSCR(a, index),
    set_item(value, a, index), negative(a), seen(a), member(a), matched(a, cls), caught(error), identical(a, b),
    managed(manager) and interpolation(parts, conversion).
    """

    def __init__(self, hooks: Mapping[str, Callable[..., Any]]) -> None:
        self._hooks = hooks
        # By identity, as equal code objects can come from different files.
        self._copies: dict[int, tuple[CodeType, Any]] = {}
        # A worker unpickles the same code again for each problem of a batch.
        self._recent = functools.lru_cache(maxsize=64)(lambda code, *place: self._rewritten(code))

    def __call__(self, code: CodeType) -> CodeType:
        key = id(code)
        known = self._copies.get(key)
        if known is None:
            if is_rewritten(code):
                return code
            copies = self._copies
            known = copies[key] = self._copy(code), weakref.ref(code, lambda _: copies.pop(key, None))
        return known[0]

    def _copy(self, code: CodeType) -> CodeType:
        try:
            hash(code)
        except TypeError:  # Generated code may have any object as a constant.
            return self._rewritten(code)
        return self._recent(code, code.co_filename, code.co_qualname, code.co_linetable)

    def _rewritten(self, code: CodeType) -> CodeType:
        from bytecode import Bytecode, Instr

        readable, conversions = without_interpolations(code)
        listing = Bytecode.from_code(readable)
        with_self = calls_with_self(listing)
        assigned = _assigned([(item.name, item.arg) for item in listing if isinstance(item, Instr)], code)
        items: list[Any] = []
        for item in listing:
            if not isinstance(item, Instr):
                items.append(item)
                continue
            position = len(items)
            while item.name == "CALL" and getattr(items[position - 1], "name", None) in _CALL_PREFIXES:
                position -= 1
            before, instead = self._steps(item.name, item.arg)
            if id(item) in with_self:
                before = self._at_depth("callee", 2)
            elif item.name == "BUILD_TUPLE" and conversions and (conversion := conversions.pop(0)) is not None:
                instead = [(item.name, item.arg), ("LOAD_CONST", conversion), *self._hook("interpolation", 2)]
            items[position:position] = [Instr(*step, location=item.location) for step in before]
            items += [item] if instead is None else [Instr(*step, location=item.location) for step in instead]
        listing[:] = items
        copy = listing.to_code()
        return copy.replace(co_consts=(*copy.co_consts, assigned))

    def _steps(self, name: str, argument: Any) -> tuple[list[Any], list[Any] | None]:
        """The instructions to put before one, and those to put in its place, or None to keep it."""
        extra = _VERSION >= (3, 13)  # the slot for `self` then lies between a callable and its arguments
        if name in ("CALL", "CALL_KW"):
            return self._at_depth("callee", argument + 1 + extra + (name == "CALL_KW")), None
        if name == "CALL_FUNCTION_EX":
            keywords = 1 if _VERSION >= (3, 14) else argument & 1
            return self._at_depth("iterable", 1 + keywords) + self._at_depth("callee", 2 + keywords + extra), None
        if name == "CONTAINS_OP":
            return self._at_depth("member", 2), None
        if name == "MATCH_CLASS":
            return [("COPY", 3), ("COPY", 3), *self._hook("matched", 2), ("SWAP", 4), ("POP_TOP",)], None
        if name == "BEFORE_WITH" or (name == "LOAD_SPECIAL" and argument.name == "EXIT"):
            return self._hook("managed", 1), None
        if name in _ITERATING:
            return self._hook("iterable", 1), None
        return [], self._replacement(name, argument)

    def _replacement(self, name: str, argument: Any) -> list[Any] | None:
        from bytecode import BinaryOp

        # A method is loaded as a bound method, so that every callable lies at a known depth.
        unbound = [("PUSH_NULL",)] if _VERSION >= (3, 13) else [("PUSH_NULL",), ("SWAP", 2)]
        match name:
            case "LOAD_CONST" if isinstance(argument, CodeType):
                return [(name, self._rewritten(argument))]
            case "LOAD_ATTR" | "LOAD_METHOD":
                method, attribute = argument if isinstance(argument, tuple) else (name == "LOAD_METHOD", argument)
                return [("LOAD_CONST", attribute), *self._hook("attribute", 2), *(unbound if method else [])]
            case "LOAD_SUPER_ATTR" if argument[0]:
                return [(name, (False, *argument[1:])), *unbound]
            case "STORE_ATTR":
                return [("LOAD_CONST", argument), *self._hook("set_attribute", 3), ("POP_TOP",)]
            case "BINARY_OP":
                return self._hook(BinaryOp(argument).name, 2)
            case "COMPARE_OP":
                relation, _, cast = argument.name.partition("_")
                return self._hook(relation, 2) + ([("TO_BOOL",)] if cast else [])
            case "IS_OP":
                return self._hook("identical", 2) + ([("UNARY_NOT",)] if argument else [])
            case "PUSH_EXC_INFO":
                return [(name,), *self._hook("caught", 1)]
            case "UNARY_NEGATIVE":
                return self._hook("negative", 1)
            case "UNARY_POSITIVE" | "CALL_INTRINSIC_1" if "POSITIVE" in getattr(argument, "name", name):
                return [*self._hook("seen", 1), (name,) if name == "UNARY_POSITIVE" else (name, argument)]
            case "BINARY_SUBSCR":
                return self._hook("SUBSCR", 2)
            case "BINARY_SLICE":
                return [("BUILD_SLICE", 2), *self._hook("SUBSCR", 2)]
            case "STORE_SUBSCR":
                return [*self._hook("set_item", 3), ("POP_TOP",)]
            case "STORE_SLICE":
                return [("BUILD_SLICE", 2), *self._hook("set_item", 3), ("POP_TOP",)]
        return None

    def _hook(self, name: str, count: int) -> list[Any]:
        """Replace the top `count` items of the stack by the hook's result. The first is passed as a method's `self`."""
        steps: list[Any] = [("LOAD_CONST", self._hooks[name])]
        steps += [("SWAP", depth) for depth in range(count + 1, 1, -1)]
        if _VERSION < (3, 12):
            steps.append(("PRECALL", count - 1))
        return [*steps, ("CALL", count - 1)]

    def _at_depth(self, name: str, depth: int) -> list[Any]:
        swap = [("SWAP", depth)] if depth > 1 else []
        return [*swap, *self._hook(name, 1), *swap]
