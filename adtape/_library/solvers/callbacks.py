"""Records a function that a solver calls back, as a program of its own.

It runs on the model's tape, so it may reach tape values by any route. What depends on the solver's variables is then
withdrawn from that tape. What does not stays there, is computed once, and is a parameter of the program.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..._calculus import CONSTANT, INPUT, LITERAL, LOAD, ROUNDINGS, Graph, Primitive, Program, Routine
from ..._recording import ACTIVE, FLOAT, ZERO, Trace, Value, flatten, peek, place, refusal, state, user_line
from ..._solvers import merged

MOST_PATHS = 200

_BLANK = (LITERAL, 0.0)


class Ledger:
    """The value of each slot of a tape, whether it depends on the inputs, and why it must not be used, if so."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.values: list[float] = []
        self.active: list[bool] = []
        self.withdrawn: dict[int, tuple[str, str]] = {}

    def catch_up(self) -> None:
        trace, values, active = self.trace, self.values, self.active
        leaves = {**trace.leaves, CONSTANT: trace.constants}
        for op, *rest in trace.code[len(values) :]:
            if type(op) is str:
                values.append(leaves[op][rest[0]] if op in leaves else rest[0])
                active.append(op == INPUT)
            else:
                values.append(op.evaluate(*[values[a] for a in rest]))
                active.append(any([active[a] for a in rest]))

    def stand_in(self, value: float, fault: tuple[str, str]) -> Value:
        """A tape value on which the result must not depend."""
        self.catch_up()
        self.withdrawn[len(self.values)] = fault
        self.trace.code.append(_BLANK)
        self.values.append(value)
        self.active.append(True)
        return Value(self.trace, len(self.values) - 1, value, FLOAT | ACTIVE)

    def taped(self, number: Any) -> Value:
        """A plain number gets one slot, so that all the entries of a routine have the same arguments."""
        slot = self.trace.slot(number)
        return number if type(number) is Value else Value(self.trace, slot, float(number), FLOAT)

    def hold_only_here(self) -> None:
        """What follows rests on a solver's failure, which no guard describes."""
        self.trace.guards.append((self.trace.slot(ZERO), True))

    def audit(self, program: Program) -> None:
        needed = {*program.outputs, *(slot for slot, _ in program.guards)}
        for slot in range(len(program.code) - 1, min(self.withdrawn, default=0) - 1, -1):
            if slot in needed:
                if slot in self.withdrawn:
                    raise refusal(*self.withdrawn[slot])
                if type(program.code[slot][0]) is not str:
                    needed.update(program.code[slot][1:])


def ledger(name: str) -> Ledger:
    if state.trace is None:
        raise refusal(f"{name} cannot take doublets or a Tape's values", "Use adtape.grad, jacobian or hessian")
    if state.trace.ledger is None:
        state.trace.ledger = Ledger(state.trace)
    return state.trace.ledger


def varied(arguments: Sequence[Value]) -> tuple[int, ...]:
    return tuple(k for k, argument in enumerate(arguments) if argument.kind & ACTIVE)


def results(routine: Routine, arguments: Sequence[Value], wanted: Iterable[int]) -> list[Any]:
    return [routine.entry((k,))(*arguments) for k in wanted]


class Callback:
    """The paths that `function` has been seen to take. It takes a list of `size` numbers.

    With `joined`, parameters that are made from one number are replaced by that number. The derivatives of an integral
    by a singular limit, and by the radius that it is made from, are infinite if they are taken apart.
    """

    def __init__(self, name: str, function: Callable[[list[Any]], Any], size: int, joined: bool = False) -> None:
        self._joined = joined
        self.name, self.ledger, self.function = name, ledger(name), function
        self.graph = Graph()
        self.variables = self.graph.loads("variable", size)
        self._paths: list[tuple[list[Any], list[tuple[Any, bool]]]] = []
        self._points: list[list[float]] = []
        self._parameters: dict[int, Any] = {}  # symbols, by slot
        self._first: dict[Any, int] = {}  # the first slot that holds a constant, or an operation on such slots
        self._fault = (
            f"a value was kept from inside the function that {name} calls{place(user_line())}, and was used afterwards",
            "Call that function again on the solver's answer",
        )

    def record(self, point: Sequence[Any]) -> None:
        """Add the path that the function takes at this point."""
        values, ledger = [float(peek(number)) for number in point], self.ledger
        if values in self._points or len(self._paths) == MOST_PATHS:
            raise refusal(
                f"the function that {self.name} calls has too many branches, or some that cannot be told apart",
                "Use np.where, or call the solver once for each piece",
            )
        self._points.append(values)
        trace = ledger.trace
        start, first_guard = len(trace.code), len(trace.guards)
        variables = [ledger.stand_in(value, self._fault) for value in values]
        moving = {variable.slot: symbol for variable, symbol in zip(variables, self.variables, strict=True)}
        outputs: list[int] | None = None
        try:
            outputs = [trace.slot(result) for result in flatten(self.function(variables))[0]]
        finally:
            self._withdraw(start, first_guard, moving, outputs or [])
            if outputs is None:
                ledger.hold_only_here()

    def _withdraw(self, start: int, first_guard: int, moving: dict[int, Any], outputs: list[int]) -> None:
        ledger, trace = self.ledger, self.ledger.trace
        code, same, inlined = trace.code, dict[int, int](), dict[int, Any]()
        ledger.catch_up()

        def symbol(slot: int) -> Any:
            if slot in moving:
                return moving[slot]
            slot = same.get(slot, slot)
            role = code[slot][0]
            if slot not in ledger.withdrawn and (role == LITERAL or (role == CONSTANT and ledger.values[slot] == 0.0)):
                return ledger.values[slot]
            if slot in inlined:
                return inlined[slot]
            return self._parameters.setdefault(slot, self.graph.load("parameter", slot))

        for slot in self._between_sources(start, moving) if self._joined else ():
            inlined[slot] = code[slot][0](*map(symbol, code[slot][1:]))
        for slot in range(start, len(code)):
            op, *rest = code[slot]
            if type(op) is not str and not moving.keys().isdisjoint(rest):
                # A narrow copy is noise that no tolerance could be met through.
                moving[slot] = symbol(rest[0]) if op in ROUNDINGS else op(*map(symbol, rest))
                code[slot], ledger.withdrawn[slot] = _BLANK, self._fault
                trace.lines.pop(slot, None)
            elif slot not in ledger.withdrawn:
                key = (op, ledger.values[slot]) if type(op) is str else (op, *[same.get(a, a) for a in rest])
                same[slot] = self._first.setdefault(key, slot)
        guards = trace.guards[first_guard:]
        trace.guards[first_guard:] = [guard for guard in guards if guard[0] not in moving]
        inner = [(moving[slot], expected) for slot, expected in guards if slot in moving]
        self._paths.append(([symbol(slot) for slot in outputs], inner))

    def _between_sources(self, start: int, variables: Iterable[int]) -> list[int]:
        """The smooth operations that lead to the parameters, as far back as their sources are no more in number."""
        code, active, moving = self.ledger.trace.code, self.ledger.active, set(variables)
        sources, between = set[int](), []
        for slot, (op, *rest) in enumerate(code[start:], start):
            if type(op) is not str and not moving.isdisjoint(rest):
                moving.add(slot)
                sources.update(a for a in rest if active[a] and a not in moving)
        for slot in range(max(sources, default=-1), -1, -1):
            op, *rest = code[slot]
            if slot in sources and type(op) is Primitive and all(op.partials) and op not in ROUNDINGS:
                further = {a for a in rest if active[a]} - sources
                if len(further) <= 1:
                    sources = sources - {slot} | further
                    between.append(slot)
        return between[::-1]

    def outputs(self) -> list[Any]:
        """Symbols for the function's results, and last, whether a known path holds."""
        return merged(self._paths)

    def needed_by(self, outputs: list[Any]) -> set[Any]:
        return set(self.graph.needed_by([*map(self.graph.symbol, outputs)]))

    def program(self, outputs: list[Any], leading: list[Any]) -> tuple[Program, list[Value]]:
        """A program whose inputs are the symbols `leading` and then its parameters; and those parameters."""
        graph, ledger = self.graph, self.ledger
        needed = self.needed_by(outputs)
        used = {slot: symbol for slot, symbol in self._parameters.items() if symbol in needed}
        for k, symbol in enumerate([*leading, *used.values()]):
            symbol.node = (LOAD, INPUT, k)
        parameters = [Value(ledger.trace, k, ledger.values[k], FLOAT | ACTIVE * ledger.active[k]) for k in used]
        return graph.program(outputs, (), len(leading) + len(used), 0)[0], parameters
