"""A differential equation on the tape. Each solve of it is one primitive for each entry of the state."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._calculus import frozen, replay, rules
from ..._recording import Followed, Literal, domain_error, flatten, peek, peeked, where
from ..._solvers import flow, on_one_side
from .callbacks import Callback, results, varied

_RESTART = 16  # Evenly spaced times are reached from every so many, so that those not used cost little.
_SAMPLES = 256
_ANY_SIZE = 1e100  # Time is integrated exactly, and has no part in the control of errors.

# How many of the caller's longest steps one of ours may take, and how much of the span if the rate depends on time.
# They are irrational, so that substeps do not fall in step with a periodic forcing.
_SUBSTEPS, _TIMED_STEP = math.sqrt(14.0), math.sqrt(0.3)

EXPLICIT, MAY_BE_STIFF = ("explicit",), ("wary", "stiff")


class Settings(NamedTuple):
    """What the caller asked of SciPy. Our own tolerance is tighter."""

    relative: Any
    absolute: Any
    longest: Any = math.inf
    methods: tuple[str, ...] = EXPLICIT  # tried in turn
    routine: Callable[..., Any] = flow
    is_integral: bool = False


class Equation:
    def __init__(self, name: str, rate: Callable[[Any, list[Any]], Any], size: int, settings: Settings) -> None:
        def slopes(variables: list[Any]) -> list[Any]:
            found = flatten(rate(variables[0], variables[1:]))[0]
            if len(found) not in (1, size):
                raise ValueError(f"the function that {name} calls returned {len(found)} values, and not {size}")
            return found * (size // len(found))

        self._name, self._size, self._settings = name, size, settings
        self._callback = Callback(name, slopes, size + 1, settings.routine is not flow)
        relative, absolute = ([float(peek(each)) for each in flatten(given)[0]] for given in settings[:2])
        self._tolerances = [max(absolute), max(*relative, 1e-14)]
        small = [min(max(each / self._tolerances[1], 1e-140), 1.0) if each else 1e-20 for each in absolute]
        self._small = small if len(small) == size else small[:1] * size
        self._known: tuple[Any, list[Any], bool] | None = None
        self._explored, self._methods = False, settings.methods

    def through(self, times: Sequence[Any], state: list[Any], stops: Sequence[Any] = ()) -> list[list[Any]]:
        """The state at each time, from this one at the first.

        No step passes over one of `stops`, or over a time at which the spacing changes, as those may mark a pulse.
        """
        states, gaps, first = [state], np.diff([float(peek(time)) for time in times]), 0
        start = times[0]
        for k, gap in enumerate(gaps):
            if k - first == _RESTART or not math.isclose(gap, gaps[first], rel_tol=0.01):
                first, start, state = k, times[k], states[k]
            for stop in sorted(stops, key=lambda stop: peek(stop) * gap):
                if frozen((stop - start) * (times[k + 1] - stop)) > 0.0:
                    start, state = stop, self.solved(start, stop, state)
            states.append(self.solved(start, times[k + 1], state))
        return states

    def solved(self, start: Any, end: Any, state: list[Any]) -> list[Any]:
        found = self.tried(start, end, state)
        if found is None:
            raise self.failure(
                "did not reach the end: the solution is not finite, slides along a jump in its rate, or is too stiff "
                "for an explicit method"
            )
        return found

    def failure(self, what: str) -> Exception:
        self._callback.ledger.hold_only_here()
        return domain_error(Exception, f"{self._name} {what}")

    def tried(self, start: Any, end: Any, state: list[Any], seen_at: Any = None) -> list[Any] | None:
        """The rate is first recorded at the time `seen_at`, or else at the start."""
        span, ledger = end - start, self._callback.ledger
        if not isinstance(span, Followed) and span == 0:
            return state
        if self._known is None:
            self._learn([start if seen_at is None else seen_at, *state])
        longest = _SUBSTEPS * float(peek(self._settings.longest)) / abs(float(peek(span)) or 1.0)
        while True:
            assert self._known is not None
            program, parameters, timed = self._known
            settings = [
                *[_ANY_SIZE] * timed,
                *self._small,
                *self._tolerances,
                min(longest, _TIMED_STEP if timed and not self._settings.is_integral else 1.0),
            ]
            arguments = [ledger.taped(number) for number in (*[start] * timed, *state, span, *parameters, *settings)]
            routine = self._settings.routine(self._name, program, self._methods[0], varied(arguments))
            routine.forget()
            solved, _, covered, *stray = routine.results(0, tuple(a.value for a in arguments))[routine.size :]
            if solved:
                *state, reached, tied = results(routine, arguments, range(timed, routine.size + 2))
                reached.decide()
                if routine.has_kinks:
                    _mark_kink(state, tied)
                return state
            if covered and len(self._methods) == 1:
                return None
            if covered:
                self._methods = self._methods[1:]
                continue
            self._learn(stray if timed else [start, *stray])
            if self._known[2] and not self._explored:
                self._explore(float(peek(start)), float(peek(end)), peeked(state))

    def _learn(self, point: Sequence[Any]) -> None:
        """Record the rate at a time and a state. The program is autonomous, and its unit of time is the span."""
        callback = self._callback
        callback.record(point)
        (time, *state), span = callback.variables, callback.graph.load("span", 0)
        *slopes, covered = callback.outputs()
        timed = self._settings.is_integral or time in callback.needed_by([*slopes, covered])
        outputs = [*[span] * timed, *(span * slope for slope in slopes), covered]
        program, parameters = callback.program(outputs, [*[time] * timed, *state, span])
        self._known = on_one_side(program, timed + len(state), True), parameters, timed

    def _explore(self, start: float, end: float, state: list[float]) -> None:
        """A table by time has many paths, and each that the integrator met by itself would cost a compilation."""
        self._explored = True
        for time in np.linspace(start, end, _SAMPLES)[1:-1].tolist():
            assert self._known is not None
            program, parameters, _ = self._known
            slots = replay(program, [time, *map(float, state), 1.0, *(p.value for p in parameters)], (), ())
            if not slots[program.outputs[-1]]:
                self._learn([time, *state])


def _mark_kink(state: list[Any], tied: Any) -> None:
    """Kinks are looked for among a tape's tests. This one always holds, but only just if the end is on a switch."""
    for entry in state:
        rules.le(entry, where(tied, entry, Literal(math.inf))).decide()
