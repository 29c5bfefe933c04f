"""Lowers a kernel, which is a graph of symbols that reads and writes buffers of doubles, to the IR.

Long code is cut into pieces that pass values through a scratch buffer. That keeps compile time linear and the stack
small, whatever the size of the tape.
"""

import ctypes
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._calculus import (
    LANE,
    LANE_NUMBERS,
    LITERAL,
    LOAD,
    VECTOR,
    Entry,
    Graph,
    Linked,
    Primitive,
    Symbol,
    float32,
    frozen,
    graft,
    repeated_value,
    rescaled,
    root,
    rules,
    series_remainder,
    squared_root,
    stored,
)
from .addresses import callback, library_address
from .ir import BOOL, FLOAT, INTEGER, POINTER, VOID, Access, Function, Value, constant, vector_of
from .jit import MachineCode

SCRATCH = "scratch"
# Operations in a piece. Short ones are optimised several times sooner, as allocating registers is worse than linear.
PIECE, SHORT_PIECE = 2000, 400

_ARITHMETIC = {rules.add: "add", rules.sub: "sub", rules.mul: "mul", rules.div: "div"}
_COMPARISONS = {rules.lt: "lt", rules.le: "le", rules.eq: "eq"}
_MATH = {rules.fabs: "fabs", rules.sqrt: "sqrt", root: "sqrt", rules.floor: "floor"}
_INLINE = {*_ARITHMETIC, *_COMPARISONS, *_MATH, rules.neg, rules.select, rules.finite, squared_root}
_COPIES = (frozen, graft, rescaled, repeated_value)  # of the first argument
_INLINE |= {*_COPIES, float32, series_remainder, stored}


def is_call(op: Any) -> bool:
    return isinstance(op, Primitive) and op not in _INLINE


@dataclass
class Kernel:
    """What a kernel stores where.

    Code that depends on LANE_NUMBERS runs `blocks` times, and its stores move on by one vector each time.
    `scratch` is the number of doubles that the kernel needs in the scratch buffer; emitting it adds its own.
    Symbols from the index `fused_from` on may use fused multiply-adds. Earlier ones round as Python's floats do.
    """

    graph: Graph = field(default_factory=Graph)
    stores: list[tuple[str, int, Symbol]] = field(default_factory=list)
    updates: list[tuple[str, int, Symbol]] = field(default_factory=list)
    condition: Any = 0.0
    blocks: int = 1
    scratch: int = 0
    fused_from: int = sys.maxsize

    def store(self, buffer: str, offset: int, number: Any, width: int = 1) -> None:
        """Store a symbol or a float; None is zero."""
        if type(number) is not Symbol:
            value = 0.0 if number is None else number
            number = self.graph.symbol(value) if width == 1 else self.graph.vector([value] * width)
        self.stores.append((buffer, offset, number))

    def update(self, buffer: str, offset: int, number: Any) -> None:
        """Store after all else, and only if `condition` is true. So it may overwrite what the kernel reads."""
        self.updates.append((buffer, offset, self.graph.symbol(number)))

    def read_by_updates(self) -> list[Symbol]:
        return [self.graph.symbol(self.condition), *(symbol for _, _, symbol in self.updates)]


@dataclass
class Module:
    """Functions under construction. Every kernel takes the same buffers, none of which overlap."""

    buffers: Sequence[str]
    piece: int = PIECE
    operations: int = 0
    functions: list[Function] = field(default_factory=list)
    _callees: dict[Any, Any] = field(default_factory=dict)  # whose addresses the code holds

    def add(self, name: str, kernel: Kernel) -> Function:
        once, repeated = _in_order(kernel)
        self.operations += len(once) + len(repeated)
        size = self.piece
        pieces = [part[k : k + size] for part in (once, repeated) for k in range(0, len(part), size)] or [[]]
        spills, routines = _spills(pieces, kernel), _routine_calls(once, kernel)
        self._callees.update({call.linked.address: call.linked for call in routines.values()})
        stores: dict[Symbol, list[tuple[str, int]]] = {}
        for buffer, offset, symbol in kernel.stores:
            stores.setdefault(symbol, []).append((buffer, offset))

        whole = self._function(name)
        if len(pieces) == 1 and not repeated:
            _Piece(self, whole, kernel, spills, stores, routines).write(pieces[0], 1, True)
            return whole
        parts: tuple[list[Function], list[Function]] = [], []
        for number, piece in enumerate(pieces):
            loops, part = number * size >= len(once) and bool(repeated), self._function(f"{name}.{number}")
            part.parameter(INTEGER, "block")
            writer = _Piece(self, part, kernel, spills, stores, routines)
            writer.write(piece, 0 if loops else kernel.blocks, piece is pieces[-1])
            parts[loops].append(part)
        for part in parts[0]:
            whole.emit("call", VOID, (*whole.parameters, constant(INTEGER, 0)), part)
        if repeated:
            with whole.counting(constant(INTEGER, 0), constant(INTEGER, kernel.blocks)) as block:
                for part in parts[1]:
                    whole.emit("call", VOID, (*whole.parameters, block), part)
        return whole

    def compiled(self, names: Iterable[str], optimise: bool) -> MachineCode:
        return MachineCode(self.functions, names, optimise=optimise, keeps=self._callees)

    def _function(self, name: str) -> Function:
        self.functions.append(function := Function(name, exported=True, disjoint=True))
        for buffer in self.buffers:
            function.parameter(POINTER, buffer)
        return function

    def address(self, primitive: Primitive) -> Value:
        """Calls go by address, so no symbol is left to resolve."""
        address = library_address(primitive.symbol) if primitive.symbol else None
        if address is None:
            if primitive not in self._callees:
                self._callees[primitive] = callback(primitive)
            address = ctypes.cast(self._callees[primitive], ctypes.c_void_p).value
        return constant(POINTER, address)


def _is_leaf(symbol: Symbol) -> bool:
    return symbol.node[0] in (LOAD, LITERAL, VECTOR)


def _in_order(kernel: Kernel) -> tuple[list[Symbol], list[Symbol]]:
    """The code that runs once, and the code that runs for each block."""
    stored = {symbol for _, _, symbol in kernel.stores}
    needed = [s for s in kernel.graph.needed_by([*stored, *kernel.read_by_updates()]) if s in stored or not _is_leaf(s)]
    varying: set[Symbol] = set()
    for symbol in needed:
        if symbol.node[0] == LANE_NUMBERS or not varying.isdisjoint(symbol.arguments()):
            varying.add(symbol)
    once = [symbol for symbol in needed if symbol not in varying]
    if any(symbol.width > 1 for symbol in needed):
        # A call spills every vector register, so calls go first.
        early = set(kernel.graph.needed_by(symbol for symbol in needed if is_call(symbol.node[0])))
        once.sort(key=lambda symbol: symbol not in early)
    return once, [symbol for symbol in needed if symbol in varying]


def _spills(pieces: list[list[Symbol]], kernel: Kernel) -> dict[Symbol, int]:
    """A place in the scratch buffer for each value that a later piece reads."""
    places: dict[Symbol, int] = {}
    for piece in pieces[1:]:
        own, read = set(piece), [argument for symbol in piece for argument in symbol.arguments()]
        for symbol in read + (kernel.read_by_updates() if piece is pieces[-1] else []):
            if symbol not in own and symbol not in places and not _is_leaf(symbol):
                places[symbol] = kernel.scratch + -kernel.scratch % symbol.width
                kernel.scratch = places[symbol] + symbol.width
    return places


@dataclass
class _Call:
    """One call of a routine, which the first of its entries makes. The rest are places in the scratch buffer."""

    first: Symbol
    order: int
    linked: Linked
    results: int
    arguments: int = 0  # The routine's room to work in follows them.


def _routine_calls(symbols: list[Symbol], kernel: Kernel) -> dict[Symbol, _Call]:
    """Values have a call of their own, so that they are the same in every kernel. Derivatives share one."""
    groups: dict[tuple[Any, ...], list[Symbol]] = {}
    for symbol in symbols:
        if type(entry := symbol.node[0]) is Entry:
            groups.setdefault((entry.routine, len(entry.index) > 1, symbol.node[1:]), []).append(symbol)
    calls: dict[Symbol, _Call] = {}
    room = 0
    for (routine, _, arguments), members in groups.items():
        order = max(len(member.node[0].index) for member in members) - 1
        call = _Call(members[0], order, routine.linked(order), kernel.scratch)
        kernel.scratch += call.linked.results
        room = max(room, len(arguments) + call.linked.work)
        calls.update(dict.fromkeys(members, call))
    for call in calls.values():
        call.arguments = kernel.scratch
    kernel.scratch += room
    return calls


def _filled(number: float, width: int = 1) -> Value:
    return constant(vector_of(FLOAT, width), number if width == 1 else [number] * width)


class _Piece:
    """The body of one function."""

    def __init__(
        self,
        module: Module,
        out: Function,
        kernel: Kernel,
        spills: dict[Symbol, int],
        stores: dict[Symbol, list[tuple[str, int]]],
        routines: dict[Symbol, _Call],
    ) -> None:
        self._module, self._out, self._emit, self._kernel = module, out, out.emit, kernel
        self._spills, self._stores, self._routines = spills, stores, routines
        self._parameters = {parameter.detail: parameter for parameter in out.parameters}
        self._values: dict[Symbol, Value] = {}
        self._truths: dict[Symbol, Value] = {}

    def write(self, symbols: list[Symbol], copies: int, last: bool) -> None:
        """`copies` is how many blocks each stored vector fills, or 0 for the current one. The last piece updates."""
        for symbol in symbols:
            if symbol not in self._values and not _is_leaf(symbol):
                self._values[symbol] = self._compute(symbol)
            width = symbol.width
            if symbol in self._spills:
                self._store(symbol, self._parameters[SCRATCH], self._spills[symbol])
            for name, offset in self._stores.get(symbol, ()):
                buffer = self._parameters[name]
                if copies:
                    for copy in range(copies if width > 1 else 1):
                        self._store(symbol, buffer, offset + copy * width)
                else:
                    self._store(symbol, self._out.offset(buffer, self._parameters["block"], 8 * width), offset)
        if last and self._kernel.updates:
            test, *values = self._kernel.read_by_updates()
            # What an update may overwrite is read first.
            self._values.update({value: self._operand(value, value.width) for value in values if _is_leaf(value)})
            with self._out.inside(self._out.branch(self._truth(test, 1))[0]):
                for name, offset, value in self._kernel.updates:
                    self._store(value, self._parameters[name], offset)

    def _pointer(self, buffer: str, offset: int) -> Value:
        return self._out.offset(self._parameters[buffer], offset)

    def _load(self, buffer: str, offset: int, width: int = 1) -> Value:
        return self._emit("load", vector_of(FLOAT, width), (self._parameters[buffer],), Access(8 * offset))

    def _store(self, symbol: Symbol, buffer: Value, offset: int) -> None:
        self._emit("store", VOID, (buffer, self._operand(symbol, symbol.width)), Access(8 * offset))

    def _operand(self, symbol: Symbol, width: int) -> Value:
        value = self._values.get(symbol)
        if value is None:
            node = symbol.node
            if node[0] == LITERAL or node[0] == VECTOR:
                return _filled(node[1], width) if node[0] == LITERAL else constant(vector_of(FLOAT, width), node[1])
            buffer, offset = node[1:] if node[0] == LOAD else (SCRATCH, self._spills[symbol])
            value = self._load(buffer, offset, symbol.width)
        return value if symbol.width == width else self._emit("splat", vector_of(FLOAT, width), (value,))

    def _compute(self, symbol: Symbol) -> Value:
        op, width, emit = symbol.node[0], symbol.width, self._emit
        kind = vector_of(FLOAT, width)
        if op in _ARITHMETIC:
            _, a, b = symbol.node
            fuses = symbol.index >= self._kernel.fused_from
            return emit(_ARITHMETIC[op], kind, (self._operand(a, width), self._operand(b, width)), fuses)
        if op == LANE:
            vector = symbol.node[1]
            return emit("lane", FLOAT, (self._operand(vector, vector.width),), symbol.node[2])
        if op == LANE_NUMBERS:
            first = emit("mul", INTEGER, (self._parameters["block"], constant(INTEGER, width)))
            firsts = emit("splat", kind, (emit("convert", FLOAT, (first,)),))
            return emit("add", kind, (firsts, constant(kind, range(width))))
        if type(op) is Entry:
            return self._entry(symbol, self._routines[symbol])
        if op is rules.select:
            test = self._truth(symbol.node[1], width)
            return emit("select", kind, (test, *(self._operand(arm, width) for arm in symbol.node[2:])))

        operands = [self._operand(argument, width) for argument in symbol.node[1:]]
        if op is rules.neg:
            return emit("neg", kind, operands)
        if op in _COPIES:
            return operands[0]
        if op is stored:
            return self._read_stored(symbol.node[1], *operands)
        if op is series_remainder or op is squared_root:
            test = emit("le", BOOL, (_filled(0.0), operands[0]))
            return emit("select", FLOAT, (test, operands[0] if op is squared_root else _filled(0.0), _filled(math.nan)))
        if op is float32:
            return emit("single", FLOAT, operands)
        if op in _MATH:
            return emit("math", FLOAT, operands[:1], _MATH[op])
        if op is rules.finite:
            op, operands = rules.eq, [emit("sub", FLOAT, (operands[0], operands[0])), _filled(0.0)]
        if op in _COMPARISONS:
            test = self._truths[symbol] = emit(_COMPARISONS[op], vector_of(BOOL, width), operands)
            return emit("select", kind, (test, _filled(1.0, width), _filled(0.0, width)))
        # A sine and a cosine get a call each, as some libraries' `sincos` rounds unlike them.
        return emit("call_at", FLOAT, (self._module.address(op), *operands))

    def _entry(self, symbol: Symbol, call: _Call) -> Value:
        entry, *arguments = symbol.node
        if symbol is call.first:
            for place, argument in enumerate(arguments, call.arguments):
                self._store(argument, self._parameters[SCRATCH], place)
            places = call.arguments, call.results, call.arguments + len(arguments)
            pointers = [self._pointer(SCRATCH, place) for place in places]
            self._emit("call_at", VOID, (constant(POINTER, call.linked.address), *pointers))
        return self._load(SCRATCH, call.results + entry.routine.place(entry.index, call.order))

    def _read_stored(self, anchor: Symbol, distance: Value, index: Value, size: Value) -> Value:
        """Guards are tested after the whole stage has run, so any index must be safe."""
        emit, zero = self._emit, _filled(0.0)
        inside = emit("and", BOOL, (emit("le", BOOL, (zero, index)), emit("lt", BOOL, (index, size))))
        place = emit("add", FLOAT, (distance, emit("select", FLOAT, (inside, index, zero))))
        pointer = self._out.offset(self._pointer(*anchor.node[1:]), emit("convert", INTEGER, (place,)))
        return emit("load", FLOAT, (pointer,), Access())

    def _truth(self, test: Symbol, width: int) -> Value:
        if test in self._truths and test.width == width:
            return self._truths[test]
        return self._emit("ne", vector_of(BOOL, width), (self._operand(test, width), _filled(0.0, width)))
