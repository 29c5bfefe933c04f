"""The further blocks that a stiff equation needs: the linearly implicit Euler rule, differentiated as it stands."""

from typing import Any

from .._calculus import INPUT, PASSIVE, Graph
from .elimination import Elimination
from .equations import along, lifted
from .integrator import Integrator, least, lt, moved, select

_STIFF = 500.0  # a rate of decay, in units of the span
_LAST_STEP = 1e-4  # of the span


class StiffIntegrator(Integrator):
    """It starts with explicit steps, and changes over for good once they prove too short."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._matrix, piece, graph = Elimination(self.piece, self.size), self.piece, Graph()
        inputs, passive = graph.loads(INPUT, piece.inputs), graph.loads(PASSIVE, piece.passives)
        units = [[float(j == k) for j in range(self.size)] for k in range(self.size)]
        columns = [along(piece, inputs, unit, passive)[len(piece.outputs) :] for unit in units]
        jacobian = graph.program([columns[k][j] for j, k in self._matrix.entries], (), len(inputs), len(passive))[0]
        self._jacobian = lifted(jacobian, self.order)
        self.blocks += [self.linearise, self.factor, self.euler]

    def cells(self, width: int) -> dict[str, Any]:
        count = len(self._matrix.entries)
        jacobian = [1] * count + [width] * (count * (self.parts - 1))
        return {**super().cells(width), "jacobian": jacobian, "factors": [1] * count}

    def next_step(self, c: Any) -> Any:
        c.implicit = select(self.crawls(c), 1.0, c.implicit)
        return select(c.implicit, self.label(self.linearise), self.label(self.attempt))

    def wanted(self, c: Any) -> Any:
        """Euler's rule never samples a step's end, so the steps close in on the end of the span."""
        step, rest = super().wanted(c), 1.0 - c.s
        return select(c.implicit * lt(_LAST_STEP, rest), least(step, 0.85 * rest), step)

    def column(self, c: Any) -> Any:
        return select(c.implicit, self.label(self.factor), super().column(c))

    def linearise(self, c: Any) -> Any:
        c.jacobian = [entry for part in self.parts_of(self._jacobian, c, c.y) for entry in part]
        return self.label(self.attempt)

    def factor(self, c: Any) -> Any:
        c.factors = self._matrix.factors(c.jacobian[: len(self._matrix.entries)], c.substep)
        return self.label(self.euler)

    def euler(self, c: Any) -> Any:
        """Solves (I - h J) d = f. The bits of a part's number are the directions that it is differentiated along."""
        entries, damped = self._matrix.entries, list[list[Any]]()
        for part, right in enumerate(self.split(c.slope)):
            for share in (share for share in range(1, part + 1) if share & part == share):
                earlier = [c.substep * entry for entry in damped[part - share]]
                for (j, k), entry in zip(entries, c.jacobian[share * len(entries) :], strict=False):
                    right[j] = right[j] + entry * earlier[k]
            damped.append(self._matrix.solve(c.factors, right))
        c.change = moved(c.change, c.substep, [entry for part in damped for entry in part])
        return self.next_substep(c, self.euler, False)


class WaryIntegrator(Integrator):
    """It gives up on an equation that is stiff, so that only such a one pays for the longer code."""

    def next_step(self, c: Any) -> Any:
        return select(self.crawls(c), self.label(self.finish), self.label(self.attempt))

    def reached(self, c: Any) -> Any:
        """At an equilibrium the value takes one step, however stiff its derivatives are."""
        units = [[float(j == k) for j in range(self.size)] for k in range(self.size)]
        decay = sum((self.along(c, c.y, unit)[k] for k, unit in enumerate(units)), 0.0)
        return select(lt(decay, -_STIFF), 0.0, super().reached(c))
