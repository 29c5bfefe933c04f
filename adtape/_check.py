"""Checks a recording against the truth, which is the function run on plain floats.

The two are compared at the recorded point, and at a nearby one inside the same guards and bounds. Only the second
reveals a dropped derivative.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _rules as rules
from ._errors import Line, TapeError, domain_error, place, raising_line
from ._program import CONSTANT, INPUT, PASSIVE, Program, Recording
from ._special_rules import fmod

EPSILON = 2.0**-52
QUICK = 16 * EPSILON  # a relative difference that needs no error bound to excuse it
MARGIN = 64.0  # over the running bound, as NumPy's functions, sums and solvers round in their own ways
STEPS = (1e-4, -1e-4, 1e-5, -1e-6, 1e-7, -1e-8)  # to the nearby point, relative to 1 + |x|


def replay(program: Program, inputs: Sequence[float], passive: Sequence[float], constants: Sequence[float]) -> list[float]:
    """The forward pass for floats alone, which need no dispatch."""
    leaves = {INPUT: inputs, PASSIVE: passive, CONSTANT: constants}
    slots: list[float] = []
    append = slots.append
    for instruction in program.code:
        op = instruction[0]
        if type(op) is str:
            append(leaves[op][instruction[1]] if op in leaves else instruction[1])
        elif len(instruction) == 3:
            append(op.evaluate(slots[instruction[1]], slots[instruction[2]]))
        else:
            append(op.evaluate(*[slots[a] for a in instruction[1:]]))
    return slots


def rounding_bounds(program: Program, slots: Sequence[float]) -> list[float]:
    """A first-order bound on each slot's rounding error. It is infinite after a test within rounding of flipping."""
    bounds: list[float] = []
    for result, (op, *arguments) in zip(slots, program.code, strict=True):
        if type(op) is str:
            bounds.append(0.0)
            continue
        values, errors = [slots[a] for a in arguments], [bounds[a] for a in arguments]
        if op is rules.select:
            bound = errors[1 if values[0] else 2] + (abs(values[1] - values[2]) if errors[0] else 0.0)
        elif op in (rules.lt, rules.le, rules.eq):
            bound = math.inf if abs(values[0] - values[1]) < MARGIN * sum(errors) else 0.0
        elif op is rules.floor:
            bound = 1.0 if min(values[0] - result, result + 1.0 - values[0]) < MARGIN * errors[0] else 0.0
        elif op is fmod and min(abs(result), abs(values[1]) - abs(result)) < MARGIN * errors[0]:
            bound = abs(values[1])
        else:
            bound = _propagated(op, result, values, errors)
        bounds.append(bound if bound == bound else math.inf)
    return bounds


def _propagated(op: Any, result: float, values: list[float], errors: list[float]) -> float:
    if op is rules.finite:
        return 0.0
    bound = EPSILON * abs(result) + 5e-324 * bool(result)
    for k, error in enumerate(errors):
        if error and op.partials[k] is not None:
            # A difference stays finite where the slope does not, as for a square root at zero.
            ends = (op.evaluate(*values[:k], values[k] + side * error, *values[k + 1 :]) for side in (4.0, -4.0))
            bound += max((abs(end - result) for end in ends if end == end), default=math.inf) / 4.0
    return bound


def _close(taped: float, plain: float, allowance: float) -> bool:
    if math.isfinite(taped) and math.isfinite(plain):
        return abs(taped - plain) <= allowance
    return not math.isfinite(taped) and not math.isfinite(plain)


@functools.lru_cache(maxsize=32)
def _direction(size: int) -> np.ndarray:
    """Irregular entries of both signs, none of them small. The user's random streams are left alone."""
    spread = np.arange(1, size + 1) ** 2 * 0.6180339887498949 % 1.0
    return np.where(spread < 0.5, spread - 1.0, spread)


def _feeding(program: Program, targets: list[int]) -> list[int]:
    """The inputs on which these slots depend."""
    needed, inputs = set(targets), []
    for slot in range(max(targets), -1, -1):
        if slot in needed:
            op, *arguments = program.code[slot]
            if op == INPUT:
                inputs.append(arguments[0])
            elif type(op) is not str:
                needed.update(arguments)
    return inputs


@dataclass
class Check:
    """One recording, and the function that it should describe."""

    recording: Recording
    plain: Callable[[np.ndarray], list[float]]  # the function, of its flat inputs
    point: np.ndarray
    passive: list[float]
    suspect: Line | None

    def run(self, outputs: list[float], lower: Any, upper: Any) -> None:
        """The recorded point comes last, so that whatever the function stores is as one plain call leaves it."""
        nearby = self._nearby(lower, upper) if all(map(math.isfinite, outputs)) else None
        nearby_fault = None
        if nearby is not None:
            point, slots = nearby
            try:
                nearby_fault = self._fault(point, [slots[slot] for slot in self.recording.program.outputs])
            except Exception as error:  # The tape says that the function takes the same path here, and it did not.
                nearby_fault = f"the function raised {error!r}{place(raising_line(error))} and its tape did not"
        try:
            fault = self._fault(self.point, outputs)
        except (ArithmeticError, ValueError) as error:
            raise self._blamed(error) from None
        if fault is None and nearby_fault is None:
            return
        if not np.array_equal(self.plain(self.point), self.plain(self.point), equal_nan=True):
            raise TapeError(
                f"the function gives different results for the same arguments{place(self.suspect)}. "
                "Draw random numbers beforehand and pass them in, and keep no state between calls."
            )
        raise TapeError(
            f"a dependence on the inputs was lost{place(self.suspect)}: {fault or f'at a nearby point, {nearby_fault}'}. "
            "Look for a value that passes through text or compiled code, or is kept between calls. "
            "Rewrite that part with NumPy's or math's functions, or give its derivatives with adtape.register."
        )

    def _replay(self, point: np.ndarray) -> list[float]:
        return replay(self.recording.program, point.tolist(), self.passive, self.recording.constants.tolist())

    def _blamed(self, error: Exception) -> Exception:
        """The plain run raised. If a primitive failed on that very line, the point is outside the domain."""
        line, slots = raising_line(error), self._replay(self.point)
        results = [slots[slot] for slot, where in self.recording.lines.items() if where == line]
        # LAPACK rounds in its own way, so it alone may find a matrix singular.
        if not all(map(math.isfinite, results)) or (results and isinstance(error, np.linalg.LinAlgError)):
            return domain_error(type(error), str(error), line)
        return error

    def _fault(self, point: np.ndarray, taped: list[float]) -> str | None:
        """How the function differs from the tape, if by more than rounding."""
        plain = self.plain(point)
        if len(plain) != len(taped):
            return f"the function gives {len(plain)} values and its tape {len(taped)}"
        if plain == taped or all(_close(t, p, QUICK * abs(p)) for t, p in zip(taped, plain, strict=True)):
            return None
        program = self.recording.program
        bounds = rounding_bounds(program, self._replay(point))
        if any(bounds[slot] for slot, _ in program.guards):
            return self._fault_at_kink(point, taped, plain)
        for k, slot in enumerate(program.outputs):
            if not _close(taped[k], plain[k], MARGIN * bounds[slot] + QUICK * abs(plain[k])):
                return f"result {k} is {plain[k]!r} on plain floats and {taped[k]!r} on the tape"
        return None

    def _fault_at_kink(self, point: np.ndarray, taped: list[float], plain: list[float]) -> str | None:
        """A guard is within rounding of flipping, so the plain run may rightly have taken another path.

        It then ends far from the tape, or for a loop that has converged, next to it. A dropped derivative shows as
        a difference in between: no larger than the step to the nearby point could explain.
        """
        step = float(np.max(np.abs(point - self.point), initial=0.0))
        gap = max(abs(t - p) / (1.0 + abs(p)) for t, p in zip(taped, plain, strict=True))
        if 1e-6 * step + 1e-12 < gap < 10.0 * step:
            return f"the function and its tape differ by {gap:.1e}"
        return None

    def _candidates(self, direction: np.ndarray, lower: Any, upper: Any) -> Iterator[np.ndarray]:
        for step in STEPS:
            move = step * direction * (1.0 + np.abs(self.point))
            if lower is None and upper is None:
                yield self.point + move
            else:
                blocked = np.clip(self.point + move, lower, upper) != self.point + move
                yield np.clip(self.point + np.where(blocked, -move, move), lower, upper)

    def _nearby(self, lower: Any, upper: Any) -> tuple[np.ndarray, list[float]] | None:
        """A point on the same path, and its slots. Inputs that sit on a guard's edge are held still if need be."""
        program = self.recording.program
        direction = _direction(self.point.size).copy()
        while direction.any():
            for point in self._candidates(direction, lower, upper):
                slots = self._replay(point)
                broken = [slot for slot, expected in program.guards if bool(slots[slot]) != expected]
                broken += [slot for slot in program.outputs if not math.isfinite(slots[slot])]
                if not broken:
                    return point, slots
            held = _feeding(program, broken)
            if not direction[held].any():
                break
            direction[held] = 0.0
        return None
