"""Operations and storage, counted, and Christianson's bounds on them."""

import gc
import tracemalloc
from typing import NamedTuple

import numpy as np

from adtape._calculus import Graph, regularised, rules
from adtape._recording import record
from pantoja._stage import Stage, StageDoublets, reduce_rows


class StageCounts(NamedTuple):
    """Operations in each part of one stage. A multiplication and an addition make one, as in the paper."""

    q: int
    p: int
    W: int
    jacobian: int
    backward: int
    forward: int

    def per_stage(self, stats, stages):
        counted = stats.plain_evaluations * self.W + stats.stage_evaluations * self.backward
        return (counted + stats.jacobian_evaluations * self.jacobian) / stages + self.forward

    @property
    def matrix_bound(self):
        q, p = self.q + 1, self.p
        return p**3 / 3 + p * p * q + 2 * p * q * q + q**3


def _operations(graph, results):
    needed = graph.needed_by(graph.symbol(result) for result in results if result is not None)
    count = {op: 0 for op in (rules.add, rules.mul, None)}
    for symbol in needed:
        op = rules.add if symbol.node[0] is rules.sub else symbol.node[0]
        if not isinstance(op, str) and op is not rules.neg:
            count[op if op in count else None] += symbol.width
    return max(count[rules.add], count[rules.mul]) + count[None]


def stage_counts(plant):
    """Run the stage's arithmetic on symbols, with dense doublets, and count what it writes."""
    q, p = len(plant.x0), plant.u0.shape[1]
    n = q + p
    recording = record(lambda x, u: [*plant.step(x, u), plant.cost(x, u)], [plant.x0, plant.u0[0]])
    program = regularised(recording.program)[0]
    graph = Graph()
    stage = StageDoublets(program, graph.leaves(program), [graph.vector(row) for row in np.eye(n).tolist()])
    W = sum(not isinstance(op, str) for op, *_ in program.code)

    def times_J(name):
        return sum((factor * row for factor, row in zip(graph.loads(name, q), stage.J, strict=True)), 0.0)

    def lanes(vector):
        return [vector.lane(k) for k in range(n)]

    M = stage.reverse(graph.loads("adjoint", q), [times_J(f"D{j}") for j in range(q)])
    columns = [lanes(times_J(name) + stage.cost_slope) for name in ("adjoint", "a")]
    reduced = reduce_rows(Stage(list(map(lanes, M)), *columns, [0.0] * p), q, [0.0] * q, 0.0, 0.0, 0.0)
    results = [*(entry for row in reduced.D for entry in row), *reduced.a, *reduced.gains, *columns[0]]
    return StageCounts(q, p, W, _operations(graph, stage.J), _operations(graph, results), q * n + p * q)


def traced_peak(call):
    """The result of a call, and the most that tracemalloc saw it hold."""
    gc.collect()
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
