"""A root as a routine. SciPy finds it, Newton's method polishes it, and the implicit function theorem does the rest."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._calculus import INPUT, PASSIVE, Graph, Index, Linked, Program, members, patterns, replay, rules
from .._codegen import linked_to_python
from .elimination import solved
from .equations import Equations, along, lifted, outputs_of, separated
from .pieces import Pieces

_POLISHES = 8
_SETTLED = 1e-10  # a relative step after which the next is lost in rounding


class Search(NamedTuple):
    """A call of a function of scipy.optimize."""

    name: str
    starts: tuple[tuple[str, tuple[int, ...]], ...]  # the keyword and shape of each guess or bracket
    derivatives: tuple[str, ...]  # the keywords that take the first and the second derivative
    options: tuple[tuple[str, Any], ...]  # a dict among them is a tuple of its items too
    tolerance: float
    slopes: tuple[Program, ...] = ()  # the model's own for `derivatives`, if it has them; they only steer the search

    def run(self, functions: Sequence[Callable[[Any], Any]], numbers: Sequence[float]) -> tuple[np.ndarray, bool, int]:
        """SciPy's answer, whether it claims success, and its code. `functions` are the residual and its derivatives."""
        from scipy import optimize

        options = {name: dict(value) if name == "options" else value for name, value in self.options}
        options |= zip(self.derivatives, functions[1:], strict=False)
        rest = iter(numbers)
        for keyword, shape in self.starts:
            options[keyword] = np.reshape([next(rest) for _ in range(math.prod(shape))], shape) if shape else next(rest)
        if "bracket" in options:  # SciPy 1.13 asks for its truth, which an array refuses.
            options["bracket"] = list(options["bracket"])
        if self.name == "fixed_point":
            return np.ravel(optimize.fixed_point(lambda x: x + functions[0](x), **options)), True, 0
        found = getattr(optimize, self.name)(functions[0], **options)
        if self.name == "fsolve":
            return found[0], found[2] == 1, found[2]
        if self.name == "root":
            return np.ravel(found.x), bool(found.success), found.get("status", 0)
        found = found[1] if type(found) is tuple else found
        return np.ravel(found.root), bool(np.all(found.converged)), 0


class Uncovered(Exception):
    """The search met no known path. The arguments are the point, and the order of the derivative that it called."""


class Found(NamedTuple):
    root: list[float]  # NaN if there is none, or if it is not simple
    success: bool  # as SciPy reports it
    status: int
    polish: float = 0.0  # how far from SciPy's answer the root is


class Root(Equations):
    """The arguments are the numbers that the search starts from, and the parameters of its slopes and of the residual.

    The results are the root, whether SciPy reports success, whether the search ran to its end on known paths, and
    SciPy's code.
    """

    def __init__(self, program: Program, search: tuple[Any, ...], varied: tuple[int, ...]) -> None:
        self._program, self._search = program, Search(*search)
        self.size = size = len(program.outputs) - 1
        self._starts = sum(math.prod(shape) for _, shape in self._search.starts)
        self._starts += sum(slope.inputs - size for slope in self._search.slopes)
        super().__init__(self._search.name, self._starts + program.inputs - size, varied)
        self._by = [k for k in varied if k >= self._starts]
        self._separated = separated(program, [*range(size), *(k - self._starts + size for k in self._by)])
        self._kept = [k for k in range(self._starts, self.arguments) if k not in varied]
        self._linked = linked_to_python(functools.partial(self.compute, 0), self.arguments, size + 3)
        self._slopes: tuple[Sequence[Any], list[Any]] = (), []
        self._found: tuple[tuple[float, ...], Found] | None = None

    def recipe(self) -> tuple[Callable[..., "Root"], tuple[Any, ...]]:
        return root_of, (self._program, tuple(self._search), self.varied)

    def forget(self) -> None:
        super().forget()
        self._slopes, self._found = ((), []), None

    def place(self, index: Index, order: int) -> int:
        return index[0]

    def linked(self, order: int) -> Linked:
        return self._linked

    def compute(self, order: int, point: tuple[float, ...]) -> Sequence[float]:
        try:
            found = self.find(point)
        except (Uncovered, ValueError, RuntimeError, ArithmeticError):  # Recording that point says which it was.
            return [math.nan] * self.size + [0.0, 0.0, 0.0]
        return [*found.root, float(found.success), 1.0, float(found.status)]

    def tolerance(self, result: int, point: tuple[float, ...]) -> float:
        if result >= self.size or not self.results(0, point)[self.size + 1]:
            return 0.0
        found = self.find(point)
        return found.polish + _SETTLED * max(map(abs, found.root))

    # The value.

    @functools.cached_property
    def _jacobian(self) -> Program:
        """The residual, and then its Jacobian by columns."""
        graph = Graph()
        inputs = graph.loads(INPUT, self._program.inputs)
        columns = [along(self._program, inputs, unit, ()) for unit in np.eye(self.size).tolist()]
        entries = columns[0][: self.size] + [entry for column in columns for entry in column[self.size + 1 : -1]]
        return graph.program(entries, (), len(inputs), 0)[0]

    def find(self, point: tuple[float, ...]) -> Found:
        """Raises Uncovered, or whatever SciPy raises."""
        latest = self._found
        if latest is None or latest[0] != point:
            with np.errstate(all="ignore"):
                latest = self._found = point, self._find(point[: self._starts], list(point[self._starts :]))
        return latest[1]

    def _find(self, starts: Sequence[float], parameters: list[float]) -> Found:
        size, scalar = self.size, self._search.name not in ("fsolve", "root")

        def residual(x: Any) -> Any:
            unknowns = [x] if type(x) is float else np.ravel(x).tolist()
            *values, covered = _replayed(self._program, unknowns + parameters)
            if not covered:
                raise Uncovered(unknowns, 0)
            return values[0] if scalar and not np.ndim(x) else np.reshape(values, np.shape(x))

        def linearised(x: Any) -> tuple[np.ndarray, np.ndarray]:
            entries = np.array(_replayed(self._jacobian, np.ravel(x).tolist() + parameters))
            return entries[:size], entries[size:].reshape(size, size).T

        def slope(x: Any) -> Any:
            return np.diag(linearised(x)[1]).reshape(np.shape(x))[()] if scalar else linearised(x)[1]

        def bend(x: Any) -> Any:
            inputs = np.ravel(x).tolist() + parameters + [1.0] * size + [0.0] * len(parameters)
            return np.reshape(along(lifted(self._program), inputs, [1.0] * size, ())[-size - 1 : -1], np.shape(x))[()]

        def own(k: int, numbers: list[float], x: Any) -> Any:
            *values, covered = _replayed(self._search.slopes[k], np.ravel(x).tolist() + numbers)
            if not covered:
                raise Uncovered(np.ravel(x).tolist(), k + 1)
            return np.reshape(values, (size, size) if not scalar else np.shape(x) if len(values) == size else ())[()]

        functions, starts = [residual, slope, bend], list(starts)
        for k, program in reversed(list(enumerate(self._search.slopes))):
            cut = len(starts) - (program.inputs - size)
            functions[k + 1], starts = functools.partial(own, k, starts[cut:]), starts[:cut]
        answer, success, status = self._search.run(functions, starts)
        x = _polished(linearised, answer, max(map(abs, starts)) or 1.0)
        polish = float(np.max(np.abs(x - answer)))
        # A search that reports failure may have stopped at the root all the same, for want of a reachable tolerance.
        if not polish <= (1e-6 + success * (1e-3 + 10.0 * self._search.tolerance)) * (1.0 + np.max(np.abs(x))):
            return Found([math.nan] * size, success, status)
        residual(x)
        return Found(x.tolist(), success, status, polish)

    # Derivatives of every order come from one program, which takes any kind of number.

    @functools.cached_property
    def _sensitivities(self) -> Program:
        """The root's derivatives by each varied parameter, in rows: -F_x⁻¹ F_p."""
        graph, program, size = Graph(), self._separated, self.size
        inputs, passive = graph.loads(INPUT, program.inputs), graph.loads(PASSIVE, program.passives)
        columns = [along(program, inputs, unit, passive)[size + 1 : -1] for unit in np.eye(len(inputs)).tolist()]
        rows = solved([list(row) for row in zip(*columns, strict=True)])
        sign = rules.select(Pieces(program, size, (inputs, passive)).singular(), math.nan, -1.0)
        return graph.program([sign * entry for row in rows for entry in row], (), len(inputs), len(passive))[0]

    def partials(self, index: Index) -> tuple[Any, ...]:
        rows = patterns(self._separated, ())[0][: self.size] if index[0] < self.size else []
        used = {self._by[k] for row in rows for k in members(row >> self.size)}
        return tuple(
            functools.partial(self._partial, index[0], k) if k in used else None for k in range(self.arguments)
        )

    def _partial(self, j: int, k: int, result: Any, *arguments: Any) -> Any:
        latest = self._slopes
        if len(latest[0]) != len(arguments) or any(a is not b for a, b in zip(latest[0], arguments, strict=True)):
            root = [self.entry((i,))(*arguments) for i in range(self.size)]
            inputs, passive = root + [arguments[i] for i in self._by], [arguments[i] for i in self._kept]
            latest = self._slopes = arguments, outputs_of(self._sensitivities, inputs, passive)
        return latest[1][j * len(self._by) + self._by.index(k)]


def _replayed(program: Program, inputs: list[float]) -> list[float]:
    slots = replay(program, inputs, (), ())
    return [slots[slot] for slot in program.outputs]


def _polished(linearised: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], x: np.ndarray, scale: float) -> Any:
    """The root to rounding, or NaN. Near a multiple root the Jacobian keeps changing, and there is no derivative."""
    residual, first = linearised(x)
    jacobian = first
    for _ in range(_POLISHES):
        try:
            both = np.linalg.solve(jacobian, np.column_stack([residual, first]))
        except np.linalg.LinAlgError:
            break
        x = x - both[:, 0]
        if np.abs(both[:, 0]).max() <= _SETTLED * (np.abs(x).max() + 1e-4 * scale):
            if np.abs(both[:, 1:].diagonal() - 1.0).max() < 0.5:
                return x
            break
        residual, jacobian = linearised(x)
    return np.full(len(x), math.nan)


@functools.lru_cache(maxsize=128)
def root_of(program: Program, search: tuple[Any, ...], varied: tuple[int, ...]) -> Root:
    """Equal equations give the same primitives, so their tapes are equal and share machine code."""
    return Root(program, search, varied)
