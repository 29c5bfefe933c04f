"""Symbols: the kind of number that writes code. Repeated subexpressions merge, and exact 0 and ±1 fold away."""

from collections.abc import Iterable, Sequence
from typing import Any

from . import rules
from .arithmetic import Arithmetic
from .primitive import Primitive
from .program import CONSTANT, INPUT, LITERAL, PASSIVE, Program

# Nodes other than primitives: (LOAD, buffer, offset), (LITERAL, value), (VECTOR, values), (LANE, node, index), and
# (LANE_NUMBERS,), which counts on from one block of lanes to the next.
LOAD, VECTOR, LANE, LANE_NUMBERS = "load", "vector", "lane", "lane numbers"


class Symbol(Arithmetic):
    """A node of a graph: one number, or a vector of `width` lanes."""

    __slots__ = ("graph", "index", "node", "width")

    def __init__(self, graph: "Graph", index: int, node: tuple[Any, ...], width: int) -> None:
        self.graph = graph
        self.index = index
        self.node = node
        self.width = width

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
        folded = _fold(primitive, arguments)
        if folded is not None:
            return folded
        graph = self.graph
        symbols = [a if type(a) is Symbol else graph.symbol(a) for a in arguments]
        if primitive in _COMMUTATIVE and symbols[0].index > symbols[1].index:
            symbols.reverse()
        return graph.add((primitive, *symbols), max([s.width for s in symbols]))

    def lane(self, index: int) -> Any:
        if self.node[0] == VECTOR:
            return self.node[1][index]
        return self.graph.add((LANE, self, index), 1)

    def arguments(self) -> Sequence["Symbol"]:
        if type(self.node[0]) is not str:
            return self.node[1:]
        return self.node[1:2] if self.node[0] == LANE else ()


_COMMUTATIVE = (rules.add, rules.mul, rules.eq)


def _fold(primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
    """The result, where it needs no new operation; otherwise None."""
    if primitive is rules.mul:
        a, b = arguments if type(arguments[1]) is float else arguments[::-1]
        if type(b) is float:
            return 0.0 if b == 0.0 else a if b == 1.0 else -a if b == -1.0 else None
    elif primitive is rules.add:
        a, b = arguments
        return b if a == 0.0 else a if b == 0.0 else None
    elif primitive is rules.sub:
        a, b = arguments
        return -b if a == 0.0 else a if b == 0.0 else None
    elif primitive is rules.neg:
        return arguments[0].node[1] if arguments[0].node[0] is rules.neg else None
    elif primitive is rules.select:
        test, a, b = arguments
        return (a if test else b) if type(test) is float else a if a == b else None
    return None


class Graph:
    """Straight-line code under construction."""

    def __init__(self) -> None:
        self.symbols: list[Symbol] = []
        self._known: dict[tuple[Any, int], Symbol] = {}

    def add(self, node: tuple[Any, ...], width: int) -> Symbol:
        symbol = self._known.get((node, width))
        if symbol is None:
            symbol = self._known[node, width] = Symbol(self, len(self.symbols), node, width)
            self.symbols.append(symbol)
        return symbol

    def symbol(self, number: Any) -> Symbol:
        return number if type(number) is Symbol else self.add((LITERAL, float(number)), 1)

    def load(self, buffer: str, offset: int) -> Symbol:
        return self.add((LOAD, buffer, offset), 1)

    def loads(self, buffer: str, count: int, start: int = 0) -> list[Symbol]:
        return [self.load(buffer, start + k) for k in range(count)]

    def vector(self, values: Iterable[float]) -> Symbol:
        lanes = tuple(values)
        return self.add((VECTOR, lanes), len(lanes))

    def needed_by(self, roots: Iterable[Symbol]) -> list[Symbol]:
        """The roots and all that they depend on, in order of evaluation."""
        needed = bytearray(len(self.symbols))
        for root in roots:
            needed[root.index] = 1
        for symbol in reversed(self.symbols):
            if needed[symbol.index]:
                for argument in symbol.arguments():
                    needed[argument.index] = 1
        return [symbol for symbol in self.symbols if needed[symbol.index]]

    def program(
        self, outputs: Sequence[Any], guards: Sequence[tuple[Any, bool]], inputs: int, passives: int
    ) -> tuple[Program, list[Symbol]]:
        """A program, and the symbol in each of its slots. Loads must be from INPUT, PASSIVE or CONSTANT."""
        results = [self.symbol(output) for output in outputs]
        tests = list(dict.fromkeys((self.symbol(test), expected) for test, expected in guards))
        kept = self.needed_by(results + [test for test, _ in tests])
        slots = {symbol: slot for slot, symbol in enumerate(kept)}
        code = []
        for op, *rest in (symbol.node for symbol in kept):
            if type(op) is str:
                code.append(tuple(rest) if op == LOAD else (op, *rest))
            else:
                code.append((op, *[slots[argument] for argument in rest]))
        guard_slots = tuple((slots[test], expected) for test, expected in tests)
        return Program(tuple(code), tuple(slots[r] for r in results), guard_slots, inputs, passives), kept

    def leaves(self, program: Program) -> tuple[list[Symbol], list[Symbol], list[Symbol]]:
        """Symbols for a program's inputs, passive inputs and constants."""
        return (
            self.loads(INPUT, program.inputs),
            self.loads(PASSIVE, program.passives),
            self.loads(CONSTANT, constant_count(program)),
        )


def constant_count(program: Program) -> int:
    return 1 + max((instruction[1] for instruction in program.code if instruction[0] == CONSTANT), default=-1)
