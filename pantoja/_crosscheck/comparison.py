"""Compares the tape of one stage with the model, and explains a difference."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from adtape import TapeError
from adtape._calculus import Program, Recording, guards_hold, replay
from adtape._following import audited
from adtape._recording import agrees, place, solver_calls, wrong_slope

from .._common import show
from .._model import START, Model, ShootingModel, UserModel

_MOST_TRIES = 32  # paths, beyond which it is quicker to record the stage


class Stage(NamedTuple):
    number: int
    arguments: list[np.ndarray]  # as the model takes them, and then any free parameters
    inputs: np.ndarray  # as the tape takes them
    q: int


@lru_cache(maxsize=32)
def _has_solvers(program: Program) -> bool:
    return bool(solver_calls(program))


def _blame(calls: list[str]) -> str:
    return f"The cause is the call of {calls[0]}, which pantoja follows wrongly for these arguments" if calls else ""


class Comparison:
    def __init__(self, model: Model, passive: np.ndarray, data: np.ndarray) -> None:
        assert isinstance(model.source, UserModel)
        self._model, self._source, self._passive = model, model.source, passive
        self.stages, self.data = model.stages, data

    def at(self, stage: Stage) -> None:
        i, passive = stage.number, self._passive.tolist()
        if 0 <= i < len(self.data) and self.data.size:
            passive[: self._source.width] = self.data[i].tolist()
        elif not self.data.size:
            passive[: self._source.width] = [float(max(i, 0))] * self._source.width
        with np.errstate(all="ignore"):
            for tries, path in enumerate(self._model.candidates(i, stage.q, self._controls(stage))):
                if tries == _MOST_TRIES:
                    self._record(stage)
                    return
                point, slots = self._replayed(path.recording, stage, passive)
                if guards_hold(path.recording.program, slots):
                    self._compare(path.recording, stage, passive, slots)
                    self._compare_slope(path.recording, stage, point, passive)
                    return
        # A stage that is on no known path was recorded, and so checked, at this very point.

    def _controls(self, stage: Stage) -> int:
        return len(stage.inputs) - stage.q * (1 + (self._source.implicit and stage.number < self.stages))

    def _room(self, stage: Stage) -> tuple[int, ...]:
        is_final = stage.number == self.stages
        return self._source.room[is_final] if isinstance(self._source, ShootingModel) and stage.number >= 0 else ()

    def _first_outputs(self, stage: Stage) -> int:
        """How many of the tape's outputs only pass on the free parameters, or an implicit next state."""
        if not isinstance(self._source, ShootingModel) or stage.number == self.stages:
            return 0
        free = len(stage.arguments[-1]) if self._source.parameters.free else 0
        return free + (len(stage.arguments[0]) if self._source.has_residual and stage.number >= 0 else 0)

    def _hinges(self, recording: Recording, stage: Stage) -> range:
        """The places of the hinges' rows among the outputs."""
        if not (room := self._room(stage)):
            return range(0)
        assert isinstance(self._source, ShootingModel)
        end = len(recording.program.outputs) - 1 - sum(self._source.lengths[recording.program][1:])
        return range(end - sum(room), end)

    def _replayed(self, recording: Recording, stage: Stage, passive: list[float]) -> tuple[list[float], list[float]]:
        """The inputs and the slots. Each hinge's slack is as low as its rows allow, so the cost is the model's."""
        program, constants = recording.program, recording.constants.tolist()
        point, room = stage.inputs.tolist(), self._room(stage)
        slots = replay(program, point, passive, constants)
        for _ in room:  # One hinge may be inside another.
            rows = [slots[program.outputs[k]] for k in self._hinges(recording, stage)]
            excess = np.minimum.reduceat(rows, np.cumsum((0, *room[:-1])))
            if not (np.abs(excess) > 1e-15 * np.abs(point[-len(room) :])).any():
                break
            point[-len(room) :] = (point[-len(room) :] - excess).tolist()
            slots = replay(program, point, passive, constants)
        return point, slots

    def _compare(self, recording: Recording, stage: Stage, passive: list[float], slots: list[float]) -> None:
        program, hinges = recording.program, self._hinges(recording, stage)
        outputs = [k for k in range(self._first_outputs(stage), len(program.outputs)) if k not in hinges]
        if not all(math.isfinite(slots[program.outputs[k]]) for k in outputs):
            return  # No answer rests on this stage.
        try:
            plain = self._source.plain(stage.number, stage.arguments)
        except Exception:  # Whatever the model raises is a difference, which recording it explains.
            plain = []
        if agrees(program, slots, plain, outputs):
            return
        # A recording knows of more that excuses a difference, such as a badly conditioned matrix.
        fresh, blame = self._record(stage)
        found = self._replayed(fresh, stage, passive)[1]
        values = [found[fresh.program.outputs[k]] for k in outputs if k < len(fresh.program.outputs)]
        if not agrees(program, slots, values, outputs):
            taped = [slots[program.outputs[k]] for k in outputs]
            numbers = f"it gives {show(np.array(plain))}, and the tape gives {show(np.array(taped))}"
            changed = "The model has changed since it was recorded, or it reads something that the tape does not follow"
            raise self._error(stage, f"{numbers}. {blame or changed}")

    def _record(self, stage: Stage) -> tuple[Recording, str]:
        """Also the words for a call whose stand-in is wrong, if there is one."""
        with audited() as calls:
            try:
                return self._source.record(stage.number, stage.inputs, stage.q, self._controls(stage)), _blame(calls)
            except Exception as error:  # The tape gave numbers here, so any failure is a difference.
                cause = f"recording it there raises {type(error).__name__}: {str(error).rstrip('.')}"
                raise self._error(stage, f"the values differ. {_blame(calls)}" if calls else cause) from error

    def _compare_slope(self, recording: Recording, stage: Stage, point: list[float], passive: list[float]) -> None:
        program = recording.program
        if _has_solvers(program) and (slot := wrong_slope(program, point, passive, recording.constants.tolist())):
            call = program.code[slot][0].routine.name + place(recording.lines.get(slot))
            raise self._error(stage, f"the derivative of the call of {call} is not that of its values")

    def _error(self, stage: Stage, cause: str) -> TapeError:
        where = "x0" if stage.number == START else f"stage {stage.number}"
        arguments = " and ".join(map(show, stage.arguments))
        return TapeError(f"the model differs from its tape at {where}, with the arguments {arguments}: {cause}.")
