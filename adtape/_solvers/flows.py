"""The end state of a differential equation as a routine, with its first and second derivatives."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._calculus import Index, Linked, Program, members, patterns
from .._codegen import Flowchart, call, can_compile
from .._recording import TapeError
from .chain import Pass, chained
from .equations import Equations, separated
from .integrator import Integrator
from .kronrod import Bisection, Quadrature
from .pieces import held_piece
from .stiff import StiffIntegrator, WaryIntegrator
from .switching import SwitchingIntegrator

# Stored results have these names.
_METHODS = {"explicit": Integrator, "wary": WaryIntegrator, "stiff": StiffIntegrator}
_BISECTIONS = {f"{kind}{points}": (points, kind == "proper") for kind in ("proper", "piece") for points in (15, 21)}
_METHODS |= dict.fromkeys(_BISECTIONS, Quadrature)


class Flow(Equations):
    """Where y' = f(y, parameters) goes in unit time.

    The arguments are the inputs of f's program, then the integrator's settings. The results are the state, whether it
    was reached, whether it is on a switch, whether the known paths of f sufficed, and if not, a state that none covers.
    """

    def __init__(self, name: str, program: Program, method: str, varied: tuple[int, ...]) -> None:
        self.size = size = len(program.outputs) - 1
        super().__init__(name, program.inputs + size + 3, varied)
        self._recipe = name, program, method, varied
        self._inputs = sorted({*range(size), *(k for k in varied if k < program.inputs)})
        self._positions = self._inputs + [k for k in range(program.inputs) if k not in self._inputs]
        self._program, self._method = program, method
        piece, surfaces = held_piece(separated(program, self._inputs, for_derivatives=False), size)
        self._switches = bool(surfaces)
        self._depends, self._pairs, self._kinks = self._sparsity(piece)
        self.has_kinks = bool(self._kinks)
        self._linked: dict[int, Linked] = {}
        self._charts: dict[int, Flowchart] = {}
        self._layouts = {order: self._layout(order) for order in (1, 2)}

    def recipe(self) -> tuple[Callable[..., "Flow"], tuple[Any, ...]]:
        return flow, self._recipe

    def _sparsity(self, piece: Program) -> tuple[list[int], set[tuple[int, int]], list[int]]:
        """Masks of what each result depends on, the pairs that have a second derivative, and the switches that move."""
        jacobian, hessian = patterns(piece, ())
        masks = [1 << k if k in self.varied else 0 for k in self._inputs]

        def reached(inputs: int) -> int:
            return functools.reduce(int.__or__, (masks[k] for k in members(inputs)), 0)

        timing = functools.reduce(int.__or__, jacobian[self.size :], 0)  # A switch may make any slope jump.
        before: list[int] = []
        while masks != before:
            before = list(masks)
            for k in range(self.size):
                masks[k] |= reached(jacobian[k] | timing)
        meetings = {(mask, reached(row)) for mask, row in zip(masks, hessian, strict=True)}
        meetings.add((reached(timing), reached((1 << self.size) - 1)))
        pairs = {(min(j, k), max(j, k)) for left, right in meetings for j in members(left) for k in members(right)}
        return masks[: self.size], pairs, [k for k, row in enumerate(jacobian[self.size :]) if reached(row)]

    def _layout(self, order: int) -> tuple[list[tuple[int, ...]], int, dict[tuple[int, ...], tuple[int, int]]]:
        """The directions of each lane, the lanes in one run, and the lane and the part that hold each derivative."""
        directions = list(members(functools.reduce(int.__or__, self._depends)))
        lanes: list[tuple[int, ...]] = [(k,) for k in directions]
        if order == 2:
            alone = sorted(set(directions).difference(*self._pairs))
            lanes = [*sorted(self._pairs), *zip(alone[::2], alone[1::2] + alone[-1:], strict=False)]
        places: dict[tuple[int, ...], tuple[int, int]] = {}
        for lane, both in enumerate(lanes):
            places |= {(k,): (lane, part) for part, k in enumerate(both)} | {both: (lane, 2 * order - 2)}
        return lanes, (1 if not can_compile() else 4 if len(lanes) <= 4 else 8), places

    def place(self, index: Index, order: int) -> int:
        if not order:
            return index[0]
        _, width, places = self._layouts[order]
        lane, part = places[index[1:]]
        return ((lane // width * (2**order - 1) + part) * self.size + index[0]) * width + lane % width

    def partials(self, index: Index) -> tuple[Any, ...]:
        result, *taken = index
        by = members(self._depends[result] if result < self.size else 0)
        live = {k for k in by if len(taken) != 1 or (min(k, *taken), max(k, *taken)) in self._pairs}
        return tuple(functools.partial(self._partial, index, k) if k in live else None for k in range(self.arguments))

    def _partial(self, index: Index, k: int, result: Any, *arguments: Any) -> Any:
        if len(index) > 2:
            raise TapeError(f"third derivatives of {self.name} are not known. Use a method that needs only two.")
        return self.entry((index[0], *sorted((*index[1:], k))))(*arguments)

    def _integrator(self, method: str, order: int) -> Integrator:
        kind, program = _METHODS[method], separated(self._program, self._inputs, for_derivatives=order > 0)
        if held_piece(program, self.size)[1]:
            kind = type(f"Switching{kind.__name__}", (SwitchingIntegrator, kind), {})
        try:
            return kind(program, self.size, self._positions, self._kinks, order)
        except TapeError:
            if method != "stiff":
                raise
        # The implicit rule takes one more derivative than a registered function may come with.
        return self._integrator("explicit", order)

    def _chart(self, order: int) -> Flowchart:
        if order not in self._charts:
            method = "explicit" if order and self._method == "wary" else self._method
            passes: list[Pass] = [self._integrator(method, each) for each in dict.fromkeys([order, 0])]
            if method in _BISECTIONS:
                passes.append(Bisection(*_BISECTIONS[method]))
            lanes, width = self._layouts[order][:2] if order else ([()], 1)
            seeds = np.zeros((-(-len(lanes) // width), order, len(self._inputs), width))
            for lane, directions in enumerate(lanes):
                for part, k in enumerate(directions):
                    seeds[lane // width, part, self._inputs.index(k), lane % width] = 1.0
            results = [width] * (self.size * (2**order - 1) if order else 2 * self.size + 3)
            table = seeds.reshape(len(seeds), order * len(self._inputs), width)
            self._charts[order] = Flowchart(*chained(passes, width), self.arguments, table, results)
        return self._charts[order]

    def linked(self, order: int) -> Linked:
        if order not in self._linked:
            # Another thread may have got here first, and be running its own copy.
            self._linked.setdefault(order, self._chart(order).compiled())
        return self._linked[order]

    def compute(self, order: int, point: tuple[float, ...]) -> Sequence[float]:
        return call(self.linked(order), point) if can_compile() else self._chart(order).run(point)

    def tolerance(self, result: int, point: tuple[float, ...]) -> float:
        """SciPy's tolerance is for one step. Errors add up, are worse at a switch, and spread to all entries."""
        if result >= self.size:
            return 0.0
        *small, absolute, relative, _ = point[-self.size - 3 :]
        ends = zip(point, self.results(0, point), small, strict=False)
        one_step = absolute + relative * max(max(abs(a), abs(b)) for a, b, size in ends if size <= 1.0)
        return one_step * max(1.0, (1e-6 / relative) ** 0.5) * (30.0 if self._switches else 1.0)


@functools.lru_cache(maxsize=128)
def flow(name: str, program: Program, method: str, varied: tuple[int, ...]) -> Flow:
    """Equal equations give the same primitives, so their tapes are equal and share machine code."""
    return Flow(name, program, method, varied)
