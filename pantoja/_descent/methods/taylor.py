"""Third and fourth derivatives of the cost, from tapes that are lifted to carry derivatives along a direction t.

A lifted stage is a stage like any other. Its state is each x with its derivatives along t, its controls are each u
with its t, and its cost is a weighted sum of the cost's derivatives. So the ordinary sweeps run it, on either engine.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from adtape import TapeError
from adtape._calculus import INPUT, Graph, Pair, Program, Recording, dot_of, forward, regularised
from checkpoint import Revolve

from ..._common import NumericalError
from ..._horizon import BACKWARD_ONLY, Horizon, Planner, Trajectory
from ..._model import Model, Source


@lru_cache(maxsize=32)
def lift(program: Program, controls: int, weights: tuple[float, ...]) -> Program:
    """The program for derivatives 0 to k along t, where `weights` has k + 1 entries.

    Each number is followed by its own derivatives, so a stage with fewer controls still has them all at the front.
    """
    program, terms = regularised(program)[0], len(weights)
    graph, states = Graph(), program.inputs - controls
    _, passive, constants = graph.leaves(program)
    inputs = graph.loads(INPUT, states * terms + 2 * controls)
    split = states * terms
    slots = forward(program, inputs[:split:terms] + inputs[split::2], passive, constants)
    guards = [(slots[slot], expected) for slot, expected in program.guards]

    last = {*range(terms - 1, split, terms), *range(split + 1, len(inputs), 2)}
    seeds = [symbol if k in last else Pair(symbol, inputs[k + 1]) for k, symbol in enumerate(inputs)]
    derivatives: list[list[Any]] = [[slots[slot] for slot in program.outputs]]
    for _ in weights[1:]:
        # All orders share one graph, so what they have in common is computed once.
        latest = graph.program(derivatives[-1], (), len(inputs), program.passives)[0]
        slots = forward(latest, seeds, passive, constants)
        dots = [dot_of(slots[slot]) for slot in latest.outputs]
        derivatives.append([0.0 if dot is None else dot for dot in dots])

    *following, costs = zip(*derivatives, strict=True)
    cost = sum((weight * term for weight, term in zip(weights, costs, strict=True) if weight), 0.0)
    outputs = [term for series in following for term in series]
    return graph.program([*outputs, cost], guards, len(inputs), program.passives)[0]


class _LiftedSource:
    def __init__(self, source: Source, weights: tuple[float, ...]) -> None:
        self._source, self._weights = source, weights
        self.implicit, self.numbered, self.one_stage_each = source.implicit, source.numbered, source.one_stage_each

    def record(self, i: int, inputs: np.ndarray, q: int, p: int) -> Recording:
        terms, split = len(self._weights), len(inputs) - p
        plain = self._source.record(i, np.append(inputs[:split:terms], inputs[split::2]), q // terms, p // 2)
        return Recording(lift(plain.program, p // 2, self._weights), plain.constants, pinned=plain.pinned)


class Taylor:
    """The sum of weights[k] times the cost's k-th derivative along t. Answers are None where it does not exist."""

    def __init__(self, horizon: Horizon, weights: tuple[float, ...], *, gradients: bool = False) -> None:
        model = horizon.model
        assert model.source is not None
        source = _LiftedSource(model.source, weights)
        lifted = Model(source, model.implicit, (model.stages, 2 * model.controls), model.native, ())
        x0 = np.zeros(len(horizon.x0) * len(weights))
        x0[:: len(weights)] = horizon.x0
        given = horizon.given.replace(sizes=2 * horizon.given.sizes)
        # A rollout needs no stored states, and this schedule sets no room aside for them.
        planner = Planner(None, horizon.planner.schedule if gradients else Revolve(1))
        self._horizon = Horizon(lifted, x0, given, planner, [BACKWARD_ONLY], horizon.passive)
        self._horizon.watch, self._horizon.counts = horizon.watch, horizon.counts
        self._known = True

    def value(self, u: np.ndarray, t: np.ndarray) -> float | None:
        try:
            trial = self._horizon.trial(_interleaved(u, t)) if self._known else None
        except TapeError:  # A registered function comes with two derivatives at most.
            self._known, trial = False, None
        return None if trial is None else trial.cost

    def gradient(self, u: np.ndarray, t: np.ndarray) -> np.ndarray | None:
        """By u, with t fixed."""
        if not self._known:
            return None
        both = _interleaved(u, t)
        try:
            return self._horizon.gradient(Trajectory(both), np.zeros(both.shape))[:, ::2]
        except NumericalError:  # Infinite at this point, as that of |u|^2.5 is at zero.
            return None
        except TapeError:
            self._known = False
            return None


def _interleaved(u: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.stack([u, t], axis=2).reshape(len(u), -1)
