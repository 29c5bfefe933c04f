"""Checks a recording against the truth, which is the function run on plain floats.

The two are compared at the recorded point, and at a nearby one inside the same guards and bounds. Only the second
reveals a dropped derivative.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._calculus import INPUT, PASSIVE, Entry, Program, Recording, fmod, replay, rules
from .errors import REGISTER, DomainError, TapeError, domain_error, place, raising_line
from .narrow import precisions
from .tracer import Trace

EPSILON = 2.0**-52
QUICK = 16 * EPSILON  # a relative difference that needs no error bound to excuse it
UNSEEN = 1e-9  # nor does this fraction of the change on the way to the nearby point
MARGIN = 64.0  # over the running bound, as NumPy's functions, sums and solvers round in their own ways
CONVERGED = 1e-10  # how far apart two runs of a loop may end, if rounding gives one of them another turn
HUGE = 1e150  # beyond this and its reciprocal, squares overflow and underflow
REPEATS = 200  # further calls of a function that may not be one of its arguments alone
STEPS = (1e-4, -1e-4, 1e-5, -1e-6, 1e-7, -1e-8)  # to the nearby point, relative to 1 + |x|

_JUMPS = (rules.lt, rules.le, rules.eq, rules.floor, fmod)


def rounding_bounds(program: Program, slots: Sequence[float]) -> list[float]:
    """A first-order bound on each slot's rounding error. It is infinite after a test within rounding of flipping."""
    bounds: list[float] = []
    for result, (op, *arguments), precision in zip(slots, program.code, precisions(program, EPSILON), strict=True):
        if type(op) is str:
            bounds.append(0.0)
            continue
        values, errors = [slots[a] for a in arguments], [bounds[a] for a in arguments]
        if op is rules.select:
            bound = errors[1 if values[0] else 2] + (abs(values[1] - values[2]) if errors[0] else 0.0)
        elif op in (rules.lt, rules.le, rules.eq):
            close = arguments[0] != arguments[1] and abs(values[0] - values[1]) < MARGIN * sum(errors)
            bound = math.inf if close else 0.0
        elif op is rules.floor:
            bound = 1.0 if min(values[0] - result, result + 1.0 - values[0]) < MARGIN * errors[0] else 0.0
        elif op is fmod and min(abs(result), abs(values[1]) - abs(result)) < MARGIN * errors[0]:
            bound = abs(values[1])
        elif type(op) is Entry:
            bound = op.uncertainty(result, values, errors)
        else:
            bound = _propagated(op, result, values, errors, precision)
        bounds.append(bound if bound == bound else math.inf)
    return bounds


def _propagated(op: Any, result: float, values: list[float], errors: list[float], precision: float) -> float:
    if op is rules.finite:
        return 0.0
    bound = precision * abs(result) + 5e-324 * bool(result)
    for k, error in enumerate(errors):
        if error and op.partials[k] is not None:
            # A difference stays finite where the slope does not, as for a square root at zero.
            ends = (op.evaluate(*values[:k], values[k] + side * error, *values[k + 1 :]) for side in (4.0, -4.0))
            bound += max((abs(end - result) for end in ends if end == end), default=math.inf) / 4.0
    return bound


def linearised_bound(program: Program, slots: Sequence[float], output: int) -> float:
    """A bound on one slot's rounding error that allows for cancellation: each rounding, weighted by its adjoint."""
    adjoints, bound = [0.0] * output + [1.0], 0.0
    precision = precisions(program, EPSILON)
    for slot in range(output, -1, -1):
        op, *arguments = program.code[slot]
        if adjoints[slot] and type(op) is not str:
            bound += precision[slot] * abs(adjoints[slot] * slots[slot])
            for argument, partial in zip(arguments, op.partials, strict=True):
                if partial is not None and type(program.code[argument][0]) is not str:
                    adjoints[argument] += adjoints[slot] * partial(slots[slot], *(slots[a] for a in arguments))
    return bound if bound == bound else math.inf


def _is_coarse(op: Any) -> bool:
    """Whether its error can be far beyond rounding."""
    return op in _JUMPS or type(op) is Entry


def allow_for_solvers(program: Program, slots: list[float], slack: list[float]) -> None:
    """A result that is a solver's answer, within its tolerance, needs no error bound either."""
    for k, (op, *arguments) in enumerate(program.code[slot] for slot in program.outputs):
        if type(op) is Entry and len(op.index) == 1:
            slack[k] += op.routine.tolerance(op.index[0], tuple([slots[a] for a in arguments]))


def _close(taped: float, plain: float, allowance: float) -> bool:
    if math.isfinite(taped) and math.isfinite(plain):
        return abs(taped - plain) <= allowance + 1.0 / HUGE
    # No derivative is taken from a tape that has overflowed, as hypot's may before the plain one does.
    return not math.isfinite(taped)


@functools.lru_cache(maxsize=32)
def irregular_direction(size: int) -> np.ndarray:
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


def _coincidence(program: Program, here: Sequence[float], beyond: Sequence[float]) -> int:
    """The most sides that depend on the inputs, in an equality that holds here and not beyond."""
    tests = [rest for (op, *rest), a, b in zip(program.code, here, beyond, strict=True) if op is rules.eq and a > b]
    return max((program.active[a] + program.active[b] for a, b in tests), default=0)


@dataclass
class Check:
    """One recording, and the function that it should describe."""

    recording: Recording
    plain: Callable[[np.ndarray], list[float]]  # the function, of its flat inputs
    point: np.ndarray
    trace: Trace
    thorough: bool
    beyond: np.ndarray | None = None  # a point just outside the guards, if they hold only very near this one
    coincidence: int = 0  # how many sides of an equality that fails there depend on the inputs

    def run(self, outputs: list[float], lower: Any, upper: Any) -> None:
        """The recorded point comes last, so that whatever the function stores is as one plain call leaves it."""
        nearby = self._nearby(lower, upper) if all(map(math.isfinite, outputs)) else None
        slack, nearby_fault, expected = [0.0] * len(outputs), None, [(self.point, outputs)]
        if nearby is not None:
            point, slots = nearby
            moved = [slots[slot] for slot in self.recording.program.outputs]
            slack = [UNSEEN * abs(a - b) for a, b in zip(moved, outputs, strict=True)]
            allow_for_solvers(self.recording.program, slots, slack)
            expected.insert(0, (point, moved))
            try:
                nearby_fault = self._fault(point, moved, slack)
            except Exception as error:  # The tape says that the function takes the same path here, and it did not.
                nearby_fault = f"the function raised {error!r}{place(raising_line(error))} and its tape did not"
        try:
            fault = self._fault(self.point, outputs, slack)
        except (ArithmeticError, ValueError) as error:
            raise self._blamed(error) from None
        sound = fault is None and nearby_fault is None
        if sound and self._repeats(expected, slack):
            return
        if sound or not np.array_equal(self.plain(self.point), self.plain(self.point), equal_nan=True):
            raise TapeError(
                f"the function gives different results for the same arguments{self.trace.culprit()}. "
                "Draw random numbers beforehand and pass them in, and keep no state between calls: "
                "a clock can come from the stage number, and a delay line belongs in the state."
            )
        fault = fault or f"at a nearby point, {nearby_fault}"
        if any(type(op) is Entry for op, *_ in self.recording.program.code):
            fault += ". Or else a solver's answer is further from the truth than its tolerance explains: tighten that"
        raise TapeError(
            f"a dependence on the inputs was lost{self.trace.culprit()}: {fault}. "
            f"Look for a value that passes through text or compiled code, or is kept between calls. {REGISTER}."
        )

    def _repeats(self, expected: list[tuple[np.ndarray, list[float]]], slack: list[float]) -> bool:
        """Whether the results stay the same over many calls, if the function draws noise or keeps state."""
        if self.thorough and (self.trace.drew or self.trace.written.may_matter()):
            with contextlib.suppress(Exception):  # A log that runs out of room says nothing about the result.
                return not any(self._fault(point, taped, slack) for point, taped in expected * (REPEATS // 2))
        return True

    def _replay(self, point: np.ndarray) -> list[float]:
        return replay(
            self.recording.program, point.tolist(), self.trace.leaves[PASSIVE], self.recording.constants.tolist()
        )

    def _blamed(self, error: Exception) -> Exception:
        """The plain run raised. If a primitive failed on that very line, the point is outside the domain."""
        if isinstance(error, DomainError):
            return error
        line, slots = raising_line(error), self._replay(self.point)
        results = [slots[slot] for slot, where in self.recording.lines.items() if where == line]
        # LAPACK rounds in its own way, so it alone may find a matrix singular.
        if not all(map(math.isfinite, results)) or (results and isinstance(error, np.linalg.LinAlgError)):
            return domain_error(type(error), str(error), line)
        return error

    def _fault(self, point: np.ndarray, taped: list[float], slack: list[float]) -> str | None:
        """How the function differs from the tape, if by more than rounding."""
        plain = self.plain(point)
        if len(plain) != len(taped):
            return f"the function gives {len(plain)} values and its tape {len(taped)}"
        apart = [k for k, p in enumerate(plain) if p != taped[k] and not _close(taped[k], p, slack[k] + QUICK * abs(p))]
        if not apart:
            return None
        program, slots = self.recording.program, self._replay(point)
        if not all(map(math.isfinite, plain)) and not all(abs(slot) < HUGE for slot in slots):
            if point is not self.point:
                return None
            raise domain_error(OverflowError, f"the function overflowed{self.trace.culprit()}")
        bounds = rounding_bounds(program, slots)
        allowances = {k: MARGIN * bounds[program.outputs[k]] for k in apart}
        if any(bounds[slot] for slot, _ in program.guards):
            # A guard is within rounding of flipping, so the plain run may rightly have taken another path. The nearby
            # point is clear of any real kink: what is left there is a test such as that of a converged loop.
            if point is self.point:
                return None
            allowances = {k: max(allowance, CONVERGED * (1.0 + abs(plain[k]))) for k, allowance in allowances.items()}
        elif not any(bound for bound, (op, *_) in zip(bounds, program.code, strict=True) if _is_coarse(op)):
            # In a long recurrence the running bound grows until it excuses anything.
            worst = max(apart, key=lambda k: abs(taped[k] - plain[k]) / (1.0 + abs(plain[k])))
            if not _close(taped[worst], plain[worst], CONVERGED * (1.0 + abs(plain[worst]))):
                sharp = MARGIN**2 * linearised_bound(program, slots, program.outputs[worst])
                allowances[worst] = min(allowances[worst], sharp)
        condition = max((float(np.max(np.linalg.cond(matrix, 1))) for matrix in self.trace.solved), default=1.0)
        for k, allowance in allowances.items():
            if not _close(taped[k], plain[k], condition * allowance):
                return f"result {k} is {plain[k]!r} on plain floats and {taped[k]!r} on the tape"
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
        direction = irregular_direction(self.point.size).copy()
        while direction.any():
            for tried, point in enumerate(self._candidates(direction, lower, upper)):
                slots = self._replay(point)
                broken = [slot for slot, expected in program.guards if bool(slots[slot]) != expected]
                if tried == 1 and broken and self.beyond is None:
                    self.beyond = point
                    self.coincidence = _coincidence(program, self._replay(self.point), slots)
                broken += [slot for slot in program.outputs if not math.isfinite(slots[slot])]
                if not broken:
                    return point, slots
            held = _feeding(program, broken)
            if not direction[held].any():
                break
            direction[held] = 0.0
        return None
