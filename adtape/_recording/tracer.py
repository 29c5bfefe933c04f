"""The tracer: tape values, which write each operation to a tape as they compute it. It holds no calculus."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._branch_repair import MODERATE
from .._calculus import CONSTANT, INPUT, LITERAL, PASSIVE, Instruction, Primitive, Program, Recording, frozen, rules
from .array import Array, is_active, peeked
from .errors import Line, TapeError, first_line, place, refusal, state, user_line
from .hidden_state import Watched
from .number import EXACT_INTEGER, PLAIN, Number
from .scalars import ACTIVE, COUNTS, FRACTIONAL, NUMPY, REAL, Literal, kind_of, peek, plain_number, shown

LIMIT = 2_000_000  # of operations in one recording
GUARD_COST = 10  # what a guard counts for, so that a loop which tests and does little else is stopped soon

_TESTS = frozenset({rules.lt, rules.le, rules.eq, rules.finite})
_INTEGRAL = frozenset({rules.add, rules.sub, rules.mul, rules.neg, rules.fabs, rules.floor})
_HARMLESS = _TESTS | _INTEGRAL | {rules.select, rules.sin, rules.cos, rules.tanh, rules.atan, frozen}


class Trace:
    """A tape while it is being written."""

    def __init__(self, place_tests: bool = False) -> None:
        self.code: list[Instruction] = []
        self.constants: list[float] = []
        self.guards: list[tuple[int, bool]] = []
        self.lines: dict[int, Line] = {}
        self.leaves: dict[str, list[float]] = {INPUT: [], PASSIVE: []}
        self.unplaced = _HARMLESS - _TESTS - {rules.fabs} if place_tests else _HARMLESS  # Finding a line takes time.
        self.operations: set[Primitive] = set()  # those applied, but perhaps for sums and products
        self.extreme = False  # whether an operation that can fail had a huge or a tiny argument
        self.pinned = False
        self.room = LIMIT  # negative once closed, so that one comparison covers both
        self.refused: TapeError | None = None
        self.suspect: Line | None = None  # the likeliest place for a derivative to have been lost
        self.formatted = False  # whether text was made from a value that has a derivative
        self.texts: list[tuple[str, Any]] = []  # such texts, each with the values in it
        self.parsed: Line | None = None  # where a number was read from text after that
        self.solved: list[np.ndarray] = []  # constant matrices, whose factors' rounding the tape does not show
        self.entered: dict[int, Any] = {}  # the user's functions, to name where no line is suspected
        self.stored: dict[tuple[int, str], Any] = {}  # the dicts of attributes that were given tape values
        self.written = Watched()
        self.kept_values = False  # whether `stored` had any, once that is cleared
        self.drew = False  # random numbers
        self.stand_ins: dict[int, Any] = {}  # copies of the user's objects, whose identity must not matter
        self.ledger: Any = None  # what the stand-ins for solvers know of the slots, once one has been called

    def leaf(self, role: str, number: Any) -> "Value":
        values = self.leaves[role]
        self.code.append((role, len(values)))
        values.append(float(number))
        return Value(self, len(self.code) - 1, values[-1], NUMPY | REAL | ACTIVE if role == INPUT else kind_of(number))

    def slot(self, number: Any) -> int:
        """The slot of a tape value, or a new one for a plain number."""
        if type(number) is Value:
            if number.trace is not self:
                raise _foreign()
            return number.slot
        if type(number) is Literal:
            self.code.append((LITERAL, float(number)))
        elif isinstance(number, PLAIN):
            self.code.append((CONSTANT, len(self.constants)))
            self.constants.append(float(number))
        else:
            raise refusal(f"a tape value was combined with {number!r}, which is not a real number")
        return len(self.code) - 1

    def is_open(self) -> bool:
        """Outside any recording, the values of a finished one act as plain numbers."""
        if self.room < 0:
            if state.trace is not None:
                raise _foreign()
            return False
        if max(len(self.code), GUARD_COST * len(self.guards)) > self.room:
            raise refusal(
                f"the recording passed the limit of {LIMIT:,} operations or {LIMIT // GUARD_COST:,} branches",
                "Look for a loop that does not end, or give a long calculation's derivatives with adtape.register",
            )
        return True

    def pin_passive(self) -> None:
        count = len(self.leaves[INPUT]) + len(self.leaves[PASSIVE])
        for slot, (role, k) in enumerate(self.code[:count]):
            if role == PASSIVE:
                Value(self, slot, self.leaves[PASSIVE][k], REAL).pin()

    def close(self) -> None:
        """Put plain numbers in the user's attributes, and drop the tape, which other leftovers would keep alive."""
        self.room = -1
        for (_, name), attributes in self.stored.items():
            if isinstance(attributes.get(name), Value | Array):
                attributes[name] = peeked(attributes[name])
        self.kept_values = bool(self.stored)
        self.written.remember()
        self.code, self.constants, self.guards, self.lines, self.stored = [], [], [], {}, {}
        self.texts, self.ledger = [], None

    def culprit(self) -> str:
        """Where to look for a fault that no operation reported."""
        return place(self.suspect) or " or".join(place(first_line(function)) for function in self.entered.values())

    def recording(self, results: Iterable[Any]) -> Recording:
        outputs = tuple([self.slot(result) for result in results])
        sizes = len(self.leaves[INPUT]), len(self.leaves[PASSIVE])
        program = Program(tuple(self.code), outputs, tuple(self.guards), *sizes)
        if self.ledger is not None:
            self.ledger.audit(program)
        return Recording(program, np.array(self.constants, dtype=float), dict(self.lines), self.pinned)


def _foreign() -> TapeError:
    return refusal(
        "a tape value kept from another recording was used",
        "Pass it as an argument: the result must depend only on the arguments, and on no value stored by another call",
    )


def _quick(primitive: Primitive, general: Callable[[Any, Any], Any], reflected: bool) -> Callable[[Any, Any], Any]:
    """`general`, with its two commonest cases written out: most of a recording's time is spent here."""
    evaluate = primitive.evaluate

    def method(self: "Value", other: Any) -> Any:
        trace, kind = self.trace, self.kind
        code = trace.code
        slot = len(code)
        if slot > trace.room or not kind & FRACTIONAL:
            return general(self, other)
        if type(other) is Value and other.trace is trace:
            kind |= other.kind
            partner, value = other.slot, other.value
        elif type(other) is float or (type(other) is int and -EXACT_INTEGER < other < EXACT_INTEGER):
            partner, value = slot, float(other)
            code.append((CONSTANT, len(trace.constants)))
            trace.constants.append(value)
            slot += 1
        else:
            return general(self, other)
        if reflected:
            code.append((primitive, partner, self.slot))
            return Value(trace, slot, evaluate(value, self.value), kind)
        code.append((primitive, self.slot, partner))
        return Value(trace, slot, evaluate(self.value, value), kind)

    return method


class Value(Number):
    """A number on a tape."""

    __slots__ = ("kind", "slot", "trace", "value")

    def __init__(self, trace: Trace, slot: int, value: float, kind: int) -> None:
        self.trace = trace
        self.slot = slot
        self.value = value
        self.kind = kind

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
        trace = self.trace
        kind = 0
        values = []
        for argument in arguments:
            if type(argument) is Value:
                kind |= argument.kind
                values.append(argument.value)
            else:
                kind |= kind_of(argument)
                values.append(float(argument))
        if primitive in _TESTS:
            kind &= NUMPY | ACTIVE
        elif primitive is not rules.select:
            kind |= COUNTS if primitive in _INTEGRAL else REAL
        elif Literal in map(type, arguments):
            kind |= COUNTS
        if not trace.is_open():
            return plain_number(primitive.evaluate(*values), kind)
        trace.code.append((primitive, *map(trace.slot, arguments)))
        slot = len(trace.code) - 1
        trace.operations.add(primitive)
        if primitive not in trace.unplaced:
            if line := user_line():
                trace.lines[slot] = line
            operand = abs(values[1 if primitive is rules.div else 0])
            trace.extreme |= operand > MODERATE or 0.0 < operand < 1.0 / MODERATE
        return Value(trace, slot, primitive.evaluate(*values), kind)

    __add__ = _quick(rules.add, Number.__add__, False)
    __radd__ = _quick(rules.add, Number.__radd__, True)
    __sub__ = _quick(rules.sub, Number.__sub__, False)
    __rsub__ = _quick(rules.sub, Number.__rsub__, True)
    __mul__ = _quick(rules.mul, Number.__mul__, False)
    __rmul__ = _quick(rules.mul, Number.__rmul__, True)

    def cast(self, kind: int) -> "Value":
        return self if kind == self.kind else Value(self.trace, self.slot, self.value, kind)

    def decide(self) -> bool:
        outcome = bool(self.value)
        if self.trace.is_open():
            self.trace.guards.append((self.slot, outcome))
        return outcome

    def pin(self) -> Any:
        if not self.kind & COUNTS:
            self.decide()
        elif self.trace.is_open():
            operator.truth(rules.eq(self, self.value if self.value == self.value else self))
            self.trace.pinned |= not self.kind & ACTIVE
        return peek(self)

    def _converted(self, how: str) -> Any:
        return super()._converted(how) if self.trace.is_open() else peek(self)

    def __repr__(self) -> str:
        return f"Value({self})" if is_active(self) and self.trace.room >= 0 else repr(shown(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return plain_number, (float(self._converted("pickled")), self.kind)
