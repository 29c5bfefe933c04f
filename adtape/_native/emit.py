"""LLVM IR for a kernel: a function that reads and writes buffers of doubles.

Long code is cut into pieces that pass values through a scratch buffer. That keeps compile time linear and the stack
small, whatever the size of the tape.
"""

import ctypes
import struct
import sys
from collections.abc import Sequence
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

SCRATCH = "scratch"
# Operations in a piece. Short ones are optimised several times sooner, as allocating registers is worse than linear.
PIECE, SHORT_PIECE = 2000, 400

_ARITHMETIC = {rules.add: "fadd", rules.sub: "fsub", rules.mul: "fmul", rules.div: "fdiv"}
_COMPARISONS = {rules.lt: "olt", rules.le: "ole", rules.eq: "oeq"}
_INTRINSICS = {rules.fabs: "fabs", rules.sqrt: "sqrt", root: "sqrt", rules.floor: "floor"}
_INLINE = {*_ARITHMETIC, *_COMPARISONS, *_INTRINSICS, rules.neg, rules.select, rules.finite, squared_root}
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
    """IR text under construction. Every kernel takes the same buffers, none of which overlap."""

    buffers: Sequence[str]
    piece: int = PIECE
    operations: int = 0
    callbacks: dict[Any, Any] = field(default_factory=dict)
    _lines: list[str] = field(default_factory=list)
    _declarations: set[str] = field(default_factory=set)

    def text(self) -> str:
        return "\n".join([*sorted(self._declarations), *self._lines, "attributes #0 = { nounwind }"])

    def add(self, name: str, kernel: Kernel) -> None:
        once, repeated = _in_order(kernel)
        self.operations += len(once) + len(repeated)
        size = self.piece
        pieces = [part[k : k + size] for part in (once, repeated) for k in range(0, len(part), size)] or [[]]
        spills, routines = _spills(pieces, kernel), _routine_calls(once, kernel)
        self.callbacks.update({call.linked.address: call.linked for call in routines.values()})
        stores: dict[Symbol, list[tuple[str, int]]] = {}
        for buffer, offset, symbol in kernel.stores:
            stores.setdefault(symbol, []).append((buffer, offset))

        parameters = ", ".join(f"ptr noalias %{buffer}" for buffer in self.buffers)
        if len(pieces) == 1 and not repeated:
            body = _Piece(self, kernel, spills, stores, routines).body(pieces[0], 1, True)
            self.define(f"@{name}({parameters})", body)
            return
        calls: tuple[list[str], list[str]] = [], []
        for number, piece in enumerate(pieces):
            loops = number * size >= len(once) and bool(repeated)
            writer = _Piece(self, kernel, spills, stores, routines)
            body = writer.body(piece, 0 if loops else kernel.blocks, piece is pieces[-1])
            self.define(f"@{name}.{number}({parameters}, i64 %block)", body)
            arguments = ", ".join(f"ptr %{buffer}" for buffer in self.buffers)
            calls[loops].append(f"call void @{name}.{number}({arguments}, i64 {'%block' if loops else 0})")
        loop = [
            "br label %loop",
            "loop:",
            "%block = phi i64 [0, %start], [%next, %loop]",
            *calls[1],
            "%next = add i64 %block, 1",
            f"%more = icmp ult i64 %next, {kernel.blocks}",
            "br i1 %more, label %loop, label %done",
            "done:",
        ]
        self.define(f"@{name}({parameters})", [*calls[0], *loop])

    def define(self, head: str, body: list[str]) -> None:
        self._lines += [f"define void {head} #0 {{", "start:", *body, "ret void", "}"]

    def intrinsic(self, name: str) -> str:
        self._declarations.add(f"declare double @llvm.{name}.f64(double)")
        return f"@llvm.{name}.f64"

    def address(self, primitive: Primitive) -> str:
        """Calls go by address, so no symbol is left to resolve."""
        address = library_address(primitive.symbol) if primitive.symbol else None
        if address is None:
            if primitive not in self.callbacks:
                self.callbacks[primitive] = callback(primitive)
            address = ctypes.cast(self.callbacks[primitive], ctypes.c_void_p).value
        return f"inttoptr (i64 {address} to ptr)"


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


def _type(width: int, element: str = "double") -> str:
    return element if width == 1 else f"<{width} x {element}>"


def _number(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


def _constant(values: Sequence[float]) -> str:
    return _number(values[0]) if len(values) == 1 else f"<{', '.join(f'double {_number(v)}' for v in values)}>"


class _Piece:
    """The body of one function."""

    def __init__(
        self,
        module: Module,
        kernel: Kernel,
        spills: dict[Symbol, int],
        stores: dict[Symbol, list[tuple[str, int]]],
        routines: dict[Symbol, _Call],
    ) -> None:
        self._module = module
        self._kernel = kernel
        self._spills = spills
        self._stores = stores
        self._lines: list[str] = []
        self._routines = routines
        self._names: dict[Symbol, str] = {}
        self._truths: dict[Symbol, str] = {}

    def body(self, symbols: list[Symbol], copies: int, last: bool) -> list[str]:
        """`copies` is how many blocks each stored vector fills, or 0 for the current one. The last piece updates."""
        for symbol in symbols:
            if symbol not in self._names and not _is_leaf(symbol):
                self._names[symbol] = self._compute(symbol)
            width = symbol.width
            if symbol in self._spills:
                self._store(symbol, self._pointer(SCRATCH, self._spills[symbol]))
            for buffer, offset in self._stores.get(symbol, ()):
                if copies:
                    for copy in range(copies if width > 1 else 1):
                        self._store(symbol, self._pointer(buffer, offset + copy * width))
                else:
                    pointer = self._pointer(buffer, offset)
                    self._store(symbol, self._let(f"getelementptr {_type(width)}, ptr {pointer}, i64 %block"))
        if last and self._kernel.updates:
            test, *values = self._kernel.read_by_updates()
            # What an update may overwrite is read first.
            self._names.update({value: self._operand(value, value.width) for value in values if _is_leaf(value)})
            self._lines += [f"br i1 {self._truth(test, 1)}, label %update, label %end", "update:"]
            for buffer, offset, value in self._kernel.updates:
                self._store(value, self._pointer(buffer, offset))
            self._lines += ["br label %end", "end:"]
        return self._lines

    def _let(self, expression: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {expression}")
        return name

    def _pointer(self, buffer: str, offset: int) -> str:
        return self._let(f"getelementptr inbounds double, ptr %{buffer}, i64 {offset}") if offset else f"%{buffer}"

    def _store(self, symbol: Symbol, pointer: str) -> None:
        value = self._operand(symbol, symbol.width)
        self._lines.append(f"store {_type(symbol.width)} {value}, ptr {pointer}, align 8")

    def _operand(self, symbol: Symbol, width: int) -> str:
        node = symbol.node
        if node[0] == LITERAL or node[0] == VECTOR:
            return _constant([node[1]] * width if node[0] == LITERAL else node[1])
        name = self._names.get(symbol)
        if name is None:
            place = node[1:] if node[0] == LOAD else (SCRATCH, self._spills[symbol])
            name = self._let(f"load {_type(symbol.width)}, ptr {self._pointer(*place)}, align 8")
        return name if symbol.width == width else self._broadcast(name, width)

    def _broadcast(self, name: str, width: int) -> str:
        kind = _type(width)
        first = self._let(f"insertelement {kind} poison, double {name}, i32 0")
        return self._let(f"shufflevector {kind} {first}, {kind} poison, {_type(width, 'i32')} zeroinitializer")

    def _compute(self, symbol: Symbol) -> str:
        op, width = symbol.node[0], symbol.width
        kind = _type(width)
        if op == LANE:
            vector = symbol.node[1]
            name = self._operand(vector, vector.width)
            return self._let(f"extractelement {_type(vector.width)} {name}, i32 {symbol.node[2]}")
        if op == LANE_NUMBERS:
            first = self._let(f"uitofp i64 {self._let(f'mul i64 %block, {width}')} to double")
            return self._let(f"fadd {kind} {self._broadcast(first, width)}, {_constant(range(width))}")
        if type(op) is Entry:
            return self._entry(symbol, self._routines[symbol])
        if op is rules.select:
            test = self._truth(symbol.node[1], width)
            a, b = (self._operand(arm, width) for arm in symbol.node[2:])
            return self._let(f"select {_type(width, 'i1')} {test}, {kind} {a}, {kind} {b}")

        operands = [self._operand(argument, width) for argument in symbol.node[1:]]
        if op in _ARITHMETIC:
            flag = "contract " if symbol.index >= self._kernel.fused_from else ""
            return self._let(f"{_ARITHMETIC[op]} {flag}{kind} {operands[0]}, {operands[1]}")
        if op is rules.neg:
            return self._let(f"fneg {kind} {operands[0]}")
        if op in _COPIES:
            return operands[0]
        if op is stored:
            return self._read_stored(symbol.node[1], *operands)
        if op is series_remainder:
            test = self._let(f"fcmp oge double {operands[0]}, 0.0")
            return self._let(f"select i1 {test}, double 0.0, double {_number(float('nan'))}")
        if op is float32:
            return self._let(f"fpext float {self._let(f'fptrunc double {operands[0]} to float')} to double")
        if op in _INTRINSICS:
            return self._let(f"call double {self._module.intrinsic(_INTRINSICS[op])}(double {operands[0]})")
        if op is squared_root:
            test = self._let(f"fcmp oge double {operands[0]}, 0.0")
            return self._let(f"select i1 {test}, double {operands[0]}, double {_number(float('nan'))}")
        if op is rules.finite:
            op, operands = rules.eq, [self._let(f"fsub double {operands[0]}, {operands[0]}"), "0.0"]
        if op in _COMPARISONS:
            test = self._truths[symbol] = self._let(f"fcmp {_COMPARISONS[op]} {kind} {operands[0]}, {operands[1]}")
            one = _constant([1.0] * width)
            return self._let(f"select {_type(width, 'i1')} {test}, {kind} {one}, {kind} zeroinitializer")
        return self._call(symbol, operands)

    def _entry(self, symbol: Symbol, call: _Call) -> str:
        entry, *arguments = symbol.node
        if symbol is call.first:
            for place, argument in enumerate(arguments, call.arguments):
                self._store(argument, self._pointer(SCRATCH, place))
            places = call.arguments, call.results, call.arguments + len(arguments)
            pointers = ", ".join(f"ptr {self._pointer(SCRATCH, place)}" for place in places)
            self._lines.append(f"call void inttoptr (i64 {call.linked.address} to ptr)({pointers})")
        place = call.results + entry.routine.place(entry.index, call.order)
        return self._let(f"load double, ptr {self._pointer(SCRATCH, place)}, align 8")

    def _read_stored(self, anchor: Symbol, distance: str, index: str, size: str) -> str:
        """Guards are tested after the whole stage has run, so any index must be safe."""
        above, below = self._let(f"fcmp oge double {index}, 0.0"), self._let(f"fcmp olt double {index}, {size}")
        index = self._let(f"select i1 {self._let(f'and i1 {above}, {below}')}, double {index}, double 0.0")
        place = self._let(f"fptosi double {self._let(f'fadd double {distance}, {index}')} to i64")
        pointer = self._let(f"getelementptr double, ptr {self._pointer(*anchor.node[1:])}, i64 {place}")
        return self._let(f"load double, ptr {pointer}, align 8")

    def _truth(self, test: Symbol, width: int) -> str:
        if test in self._truths and test.width == width:
            return self._truths[test]
        return self._let(f"fcmp une {_type(width)} {self._operand(test, width)}, zeroinitializer")

    def _call(self, symbol: Symbol, operands: list[str]) -> str:
        # A sine and a cosine get a call each, as some libraries' `sincos` rounds unlike them.
        arguments = ", ".join(f"double {operand}" for operand in operands)
        return self._let(f"call double {self._module.address(symbol.node[0])}({arguments})")
