"""The equations inside a solver: a program of some variables and some parameters, and what is made from it.

All its leaves are inputs or literals. It has no guards: its last output says whether a known path holds at the point.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._branch_repair import in_range_anywhere
from .._calculus import INPUT, PASSIVE, Graph, Pair, Program, Routine, dot_of, forward, regularised, rules, value_of
from .._recording import ACTIVE


def merged(paths: Sequence[tuple[list[Any], list[tuple[Any, bool]]]]) -> list[Any]:
    """The outputs of whichever path holds, and then whether any does. Each path is its outputs and its guards."""
    outputs: list[Any] = [*paths[-1][0], 0.0]
    for results, guards in reversed(paths):
        holds: Any = 1.0
        for test, expected in guards:
            holds = rules.select(test, *((holds, 0.0) if expected else (0.0, holds)))
        outputs = [rules.select(holds, new, old) for new, old in zip([*results, 1.0], outputs, strict=True)]
    return outputs


def outputs_of(program: Program, inputs: Sequence[Any], passive: Sequence[Any] = ()) -> list[Any]:
    slots = forward(program, inputs, passive, ())
    return [slots[slot] for slot in program.outputs]


def along(program: Program, inputs: Sequence[Any], direction: Sequence[Any], passive: Sequence[Any]) -> list[Any]:
    """The outputs, and then their derivatives along a direction in the leading inputs."""
    doublets = [
        value if type(dot) is float and dot == 0.0 else Pair(value, dot)
        for value, dot in zip(inputs, direction, strict=False)
    ]
    outputs = outputs_of(program, [*doublets, *inputs[len(doublets) :]], passive)
    return [*map(value_of, outputs), *(0.0 if dot_of(output) is None else output.dot for output in outputs)]


def lifted(program: Program, times: int = 1) -> Program:
    """The program whose inputs and outputs are followed by their derivatives along a direction; and so on."""
    for _ in range(times):
        graph, size = Graph(), program.inputs
        inputs = graph.loads(INPUT, 2 * size)
        outputs = along(program, inputs[:size], inputs[size:], graph.loads(PASSIVE, program.passives))
        program = graph.program(outputs, (), 2 * size, program.passives)[0]
    return program


def separated(program: Program, varied: Sequence[int], for_derivatives: bool = True) -> Program:
    """The program with these inputs, in order, and the others as passive inputs."""
    graph, fixed = Graph(), [k for k in range(program.inputs) if k not in varied]
    leaves = dict(
        zip([*varied, *fixed], graph.loads(INPUT, len(varied)) + graph.loads(PASSIVE, len(fixed)), strict=True)
    )
    outputs = outputs_of(program, [leaves[k] for k in range(program.inputs)])
    program = graph.program(outputs, (), len(varied), len(fixed))[0]
    return regularised.__wrapped__(replace(in_range_anywhere(program), guards=()) if for_derivatives else program)[0]


class Equations(Routine):
    """A routine that is differentiated by the arguments in `varied`, which are the last part of its recipe."""

    def __init__(self, name: str, arguments: int, varied: tuple[int, ...]) -> None:
        super().__init__()
        self.name, self.arguments, self.varied = name, arguments, varied
        self._fixed = sorted(set(range(arguments)) - set(varied))

    def covering(self, arguments: Sequence[Any]) -> Routine:
        # A gradient that a model takes is itself differentiated, by what was fixed for that gradient.
        more = [k for k in self._fixed if getattr(arguments[k], "kind", 0) & ACTIVE]
        if not more:
            return self
        make, recipe = self.recipe()
        return make(*recipe[:-1], tuple(sorted([*self.varied, *more])))
