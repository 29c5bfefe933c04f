"""The one intermediate representation. Stage kernels and the solver's Python are lowered to it, and a printer reads it.

A function's body is a list of operations. Each is also the value that it gives. Control is structured.

| Operation                    | Operands          | Detail                                                       |
|------------------------------|-------------------|--------------------------------------------------------------|
| constant                     |                   | a number, an address, or a number for each lane              |
| parameter, variable          |                   | a name. These three are in no list                           |
| get, set                     | variable, [value] |                                                              |
| add, sub, mul, div, neg      | numbers           | for floats, whether it may fuse. Integers divide towards 0   |
| rem, shl, shr, and, or, xor  | integers or truths|                                                              |
| lt, le, eq, ne               | numbers           | only `ne` holds for NaN                                      |
| select                       | truth, a, b       |                                                              |
| convert                      | value             | to the operation's type                                      |
| single                       | float             | rounds it to 32 bits                                         |
| math                         | floats            | the name of a function in C's maths library                  |
| offset                       | pointer, index    | the bytes in one step                                        |
| load, store                  | pointer, [value]  | an `Access`                                                  |
| prefetch                     | pointer           |                                                              |
| splat, lane, shuffle         | float or vectors  | nothing; the lane; the lanes of both vectors, end to end     |
| call                         | arguments         | the `Function`. With several results, `part` gives each      |
| call_at                      | pointer, arguments| the one region of memory that it touches, if that is known   |
| part                         | call              | which result                                                 |
| if                           | truth             | two lists                                                    |
| loop                         |                   | its body, and the list that runs after it or a `continue`    |
| break, continue, return      | [results]         |                                                              |
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple


class LoweringError(Exception):
    """Some code is outside the language, or its source cannot be read."""


class LoweringError(Exception):
    """Some code is outside the language, or its source cannot be read."""


@dataclass(frozen=True, eq=False)
class Type:
    name: str
    lanes: int = 1

    def __str__(self) -> str:
        return self.name if self.lanes == 1 else f"vector of {self.name}s"


VOID, BOOL, INTEGER, FLOAT, POINTER = map(Type, ("nothing", "bool", "int", "float", "pointer"))


@cache
def vector_of(element: Type, lanes: int) -> Type:
    return element if lanes == 1 else Type(element.name, lanes)


class Access(NamedTuple):
    """Accesses in different regions never touch the same memory. `stored` names a 32-bit integer type."""

    offset: int = 0  # bytes
    region: str | None = None
    stored: str | None = None


UNCHANGING = "unchanging"  # the region of what stays the same while machine code runs


class Value:
    __slots__ = ("op", "type", "operands", "detail")

    def __init__(self, op: str, type: Type, operands: Sequence["Value"] = (), detail: Any = None) -> None:
        self.op, self.type, self.operands, self.detail = op, type, operands, detail


def constant(type: Type, number: Any) -> Value:
    return Value("constant", type, (), number)


Block = list[Value]


@dataclass(eq=False)
class Function:
    """`emit` adds to the innermost open block."""

    name: str
    parameters: list[Value] = field(default_factory=list)
    results: tuple[Type, ...] = ()
    exported: bool = False
    disjoint: bool = False  # whether its pointers never overlap
    variables: list[Value] = field(default_factory=list)
    body: Block = field(default_factory=list)

    def __post_init__(self) -> None:
        self.block = self.body

    def parameter(self, type: Type, name: str) -> Value:
        self.parameters.append(Value("parameter", type, (), name))
        return self.parameters[-1]

    def variable(self, type: Type, name: str) -> Value:
        self.variables.append(Value("variable", type, (), name))
        return self.variables[-1]

    def emit(self, op: str, type: Type = VOID, operands: Sequence[Value] = (), detail: Any = None) -> Value:
        self.block.append(value := Value(op, type, operands, detail))
        return value

    def get(self, variable: Value) -> Value:
        return self.emit("get", variable.type, (variable,))

    def set(self, variable: Value, value: Value) -> None:
        self.emit("set", VOID, (variable, value))

    def offset(self, pointer: Value, index: Value | int, size: int = 8) -> Value:
        if not isinstance(index, Value):
            return self.offset(pointer, constant(INTEGER, index), size) if index else pointer
        return self.emit("offset", POINTER, (pointer, index), size)

    def branch(self, test: Value) -> tuple[Block, Block]:
        """The blocks that run if it is true, and if it is false."""
        return self.emit("if", VOID, (test,), ([], [])).detail

    def loop(self) -> tuple[Block, Block]:
        return self.emit("loop", VOID, (), ([], [])).detail

    def break_unless(self, test: Value) -> None:
        self.branch(test)[1].append(Value("break", VOID))

    @contextmanager
    def inside(self, block: Block) -> Iterator[None]:
        outer, self.block = self.block, block
        yield
        self.block = outer

    @contextmanager
    def counting(self, start: Value, stop: Value, step: int = 1) -> Iterator[Value]:
        """The body of a loop over a range, with its index."""
        counter = self.variable(INTEGER, "count")
        self.set(counter, start)
        body, after = self.loop()
        with self.inside(after):
            self.set(counter, self.emit("add", INTEGER, (self.get(counter), constant(INTEGER, step))))
        with self.inside(body):
            index = self.get(counter)
            self.break_unless(self.emit("lt", BOOL, (index, stop) if step > 0 else (stop, index)))
            yield index
