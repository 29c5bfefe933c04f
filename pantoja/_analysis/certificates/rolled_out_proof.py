"""Raises the precision until the signs of the pivots are certain, and writes the outcome into a certificate."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from adtape._calculus import Program

from ... import _riccati as riccati
from ..._common import format_size
from ..._horizon import BACKWARD_ONLY, Horizon, Machine, TooLittleMemory, Trajectory, rollout_demand
from ..._model import path_bytes, tape_bytes
from ..._proof import PRECISIONS, Code, Limits, Recursion, Stage, Undecided, enclose, precision
from ..._riccati import load_stage
from .certificate import SHRINKING, Certificate, Inertia
from .margins import ZERO_MULTIPLIER, bound_slack, normalise

_BALL = 200 + PRECISIONS[-1] // 8  # bytes
_STAGE = 1500  # bytes of Python's own objects


class Prover:
    """Refuses a budget that the highest precision would break, before any work in balls."""

    def __init__(self, horizon: Horizon, trajectory: Trajectory, tol: float, encloses: bool) -> None:
        self._horizon, self._trajectory, self._encloses = horizon, trajectory, encloses
        self._limits, given = None, horizon.given
        if horizon.bounded:
            sizes = np.maximum(trajectory.u.max(axis=0), -trajectory.u.min(axis=0))
            self._limits = Limits(given.lower, given.upper, bound_slack(tol), sizes)
        if horizon.planner.budget is not None:
            self._reserve(horizon.planner.budget)

    def _reserve(self, budget: int) -> None:
        horizon, model = self._horizon, self._horizon.model
        stated, horizon.planner.elastic = horizon.planner.stated, True
        horizon.cost(self._trajectory)
        q, n = model.capacity.states, model.capacity.states * (1 + model.implicit) + model.controls
        stage = _STAGE + q * _BALL + 8 * (n + 1) ** 2 + 200 * model.controls + 8 * horizon.given.data.shape[1]
        if self._encloses:  # The centre, the ball around it, and the gains that lead there.
            stage += 2 * _STAGE + 8 * q + (2 * q + model.controls * (n + 4)) * _BALL
        if self._trajectory.guests:  # Any stage may then have a tape of its own.
            stage += 2 * tape_bytes(model.longest) + path_bytes(model.paths[0])
        proof = (model.stages + 1) * stage + _BALL * (2 * model.longest * (n + 3) + 12 * n * n)
        least = proof + 2 * model.bytes + max(horizon.planner.least(rollout_demand(model, use)) for use in horizon.uses)
        if least > budget:
            error = TooLittleMemory(
                f"memory={stated} is too small for rigorous=True, which keeps every state in balls of up to "
                f"{PRECISIONS[-1]} bits: the least that works is {format_size(least)}"
            )
            error.least = least
            raise error
        horizon.planner.held += proof + 2 * model.bytes

    def settle(self, estimate: Certificate, restore: Callable[[np.ndarray], Any]) -> Certificate:
        """The certificate from doubles, with a proved verdict or None in place of its own."""
        stages, states = self._horizon.run(self._trajectory, BACKWARD_ONLY, self._collect)
        certificate = self._decide(stages, estimate, restore)
        if not self._encloses:
            return certificate
        try:
            return replace(certificate, radius=enclose(stages, states, self._limits))
        except Undecided as doubt:
            return certificate.without_radius(str(doubt))

    def _decide(self, stages: list[Stage], estimate: Certificate, restore: Callable[[np.ndarray], Any]) -> Certificate:
        threshold, open_question = estimate.threshold, replace(estimate, inertia=None, direction=None, curvature=None)
        proof, bits = self._prove(stages, threshold, hold_weak=False)
        weak = proof.weak and proof.witness is not None
        if weak:
            proof, bits = self._prove(stages, threshold, hold_weak=True)
        inertia = None if proof.blocked or weak else Inertia(proof.positive, proof.negative, proof.zero)
        worst: dict[str, Any] = {}
        if proof.worst is not None and not proof.blocked:
            worst = {"worst_pivot": float(proof.worst[0]), "worst_stage": proof.worst[1]}

        def conclude(verdict: bool | None, reason: str, **fields: Any) -> Certificate:
            if verdict is not None:
                reason, fields["precision"] = f"{reason}, proved in ball arithmetic at {bits} bits", bits
                if verdict and estimate.reason == SHRINKING:
                    reason, fields["shrinking"] = f"{reason}; but {SHRINKING}", True
                if estimate.positive_definite is (not verdict):
                    reason += "; doubles say otherwise, as their rollout drifts from the exact one or underflows"
            return replace(open_question, positive_definite=verdict, reason=reason, **worst, **fields)

        if proof.witness is None and proof.blocked is None:
            return (
                conclude(None, ZERO_MULTIPLIER) if weak else conclude(True, "every pivot is positive", inertia=inertia)
            )
        shown = {"direction": estimate.direction, "curvature": estimate.curvature}
        if proof.witness is not None:
            pivot, stage, _ = proof.witness
            reason = f"the pivot at stage {stage} is {'exactly zero' if pivot.is_zero() else 'negative'}"
            if estimate.direction is None:
                v = np.zeros(self._trajectory.u.shape)
                with np.errstate(all="ignore"):
                    proof.direction(v)
                if not np.isfinite(v).all():
                    return conclude(None, f"{reason}, but its direction overflows in doubles")
                length = normalise(v)
                shown = {"direction": restore(v), "curvature": threshold + float(pivot / length / length)}
            return conclude(False, reason, inertia=inertia, **shown)

        assert proof.blocked is not None
        doubt = str(proof.blocked) + ("" if proof.blocked.final else f", even at the cap of {bits} bits")
        if estimate.curvature is not None and estimate.curvature < threshold:
            # A singular pivot blocks the recursion at one threshold, and an eigenvalue below a lower one will do.
            lower = 0.5 * (threshold + estimate.curvature)
            proof, bits = self._prove(stages, lower, hold_weak=True)
            if proof.witness is not None:
                return conclude(False, f"an eigenvalue is at most {lower:.6g}", **shown)
        return conclude(None, doubt)

    def _prove(self, stages: list[Stage], threshold: float, hold_weak: bool) -> tuple[Recursion, int]:
        for bits in PRECISIONS:
            with precision(bits):
                proof = Recursion(stages, self._horizon.x0, self._limits, threshold, hold_weak)
            if proof.blocked is None or proof.blocked.final:
                break
        return proof, bits

    def _collect(self, machine: Machine) -> tuple[list[Stage], list[np.ndarray]]:
        """Roll out in doubles a stage at a time, and note the path that each takes; for an enclosure, its state too."""
        model, work, trajectory = machine.model, machine.work, self._trajectory
        given, tally = self._horizon.given.replace(u=trajectory.u), riccati.Tally()
        codes: dict[Program, Code] = {}
        stages, states = [], []
        for i in range(machine.steps):
            machine.try_out(riccati.ROLL, trajectory, given, riccati.NEWTON, i, i + 1, tally)
            (row, following), p = machine.trial_rows(i), load_stage(work, given, i)
            path = model.path_of(work, i, p, row, following)
            program = path.recording.program
            if program not in codes:
                codes[program] = Code.of(program)
            guess = following[riccati.STATE : riccati.STATE + path.q].copy() if path.form == riccati.IMPLICIT else None
            u = work.vectors.control[:p].copy()
            stages.append(Stage(i, codes[program], path.recording.constants, work.passive.copy(), u, guess))
            if self._encloses:
                states.append(row[riccati.STATE : riccati.STATE + path.q].copy())
        return stages, [*states, np.empty(0)]
