"""Runs sweeps over ranges of stages, in either engine, and in the order that a schedule gives."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

import checkpoint
from adtape._codegen import Library, raise_pending

from .._model import Model
from .._riccati import DONE, NEEDS_PYTHON

_PAUSE = 30_000  # microseconds between chances to stop

Watch = Callable[[int, int], None]  # gets the kind of sweep and the stage reached; it may raise to stop the sweep


def stride_for(microseconds: float) -> int:
    """How many stages may run between two chances for Ctrl-C to act, if each takes so long."""
    return max(1, int(_PAUSE / microseconds))


class Runner:
    """`arguments` is the record that the library's function takes, with a `span`."""

    def __init__(self, model: Model, library: Library, arguments: Any) -> None:
        self.model, self._python, self.arguments = model, library.function, arguments
        self._native = library.load().call if model.native else None
        self.watch: Watch | None = None

    def sweep(self, kind: int, start: int, stop: int, backward: bool, stride: int) -> int:
        """Machine code hands over to Python for any stage that it has no path for."""
        span, status = self.arguments.span, DONE
        span.reached = start
        while start < stop:
            if status == NEEDS_PYTHON:
                span.start, span.stop = span.reached, span.reached + 1
            elif backward:
                span.start, span.stop = max(start, stop - stride), stop
            else:
                span.start, span.stop = start, min(stop, start + stride)
            if self._native is None or status == NEEDS_PYTHON:
                with np.errstate(all="ignore"):
                    status = self._python(kind, self.arguments)
            else:
                self.model.failure = None
                status = self._native(kind, self.arguments.address)
            raise_pending()
            if status not in (DONE, NEEDS_PYTHON):
                break
            start, stop = (start, span.reached + (status != DONE)) if backward else (span.reached, stop)
            if self.watch is not None:
                self.watch(kind, span.reached)
        return status


def follow(actions: Iterable[Any], reversal: Any) -> Iterator[Any]:
    """Have `reversal` do each action, and yield whatever that gives besides None."""
    for action in actions:
        kind, report = type(action), None
        if kind in (checkpoint.Advance, checkpoint.Record):
            report = reversal.advance(action.start, action.stop, kind is checkpoint.Record)
        elif kind is checkpoint.Reverse:
            report = reversal.reverse(action.start, action.stop, action.keep)
        elif kind is checkpoint.Substitute:
            report = reversal.substitute(action.start, action.stop)
        elif kind in (checkpoint.Store, checkpoint.Restore):
            reversal.move_state(action.step, action.slot, kind is checkpoint.Store)
        elif kind in (checkpoint.StoreCarry, checkpoint.RestoreCarry):
            reversal.move_carry(action.slot, kind is checkpoint.StoreCarry)
        if report is not None:
            yield report
