"""The default method: DDP near a minimum and iLQR far from one, damped as Levenberg and Marquardt do."""

import math
from dataclasses import dataclass, field

from ... import _riccati as riccati
from ..._horizon import Factors, Trajectory
from .base import Method, Move, Point
from .safeguards import Damping, unless_overflow
from .searches import under_feedback

_ATTEMPTS = 40
_SHORTEST = 0.1  # Where a shorter step is needed, a larger shift gives a better direction.
_STRETCH = 1.3
_FEEBLE = 1e-3  # of the gain that an undamped step promises
_SLOW = 150  # steps, after which a second kind of damping is worth its sweeps


@dataclass
class Auto(Method):
    """Its regularisation is the shift λ in C + λI, or μ in A + μI where that gave the step."""

    takes_bounds = True
    _controls: Damping = field(default_factory=lambda: Damping(_ATTEMPTS), init=False)
    _states: Damping = field(default_factory=lambda: Damping(_ATTEMPTS), init=False)
    _steps: int = field(default=0, init=False)

    def step(self, point: Point) -> Move | None:
        self._steps += 1
        move = self._damping_controls(point)
        gain, promised = 0.0 if move is None else point.cost - move.trajectory.cost, -point.convex.tally.slope
        if self._steps <= _SLOW and not _FEEBLE * promised > max(gain, point.rounding):
            return move
        rival = unless_overflow(lambda: self._damping_states(point))
        return rival if move is None or (rival is not None and rival.trajectory.cost < move.trajectory.cost) else move

    def _damping_states(self, point: Point) -> Move | None:
        """A shift on the controls weakens the feedback that an unstable plant needs. One on the states tightens it."""
        unit = 1e-3 * point.trajectory.cost_size / len(point.u)
        damping = self._states

        def attempt(shift: float) -> Move | float:
            factors = point.factor(state_shift=shift) if shift else point.exact
            if factors.status != riccati.DONE:
                return 4.0
            found = under_feedback(point, factors, shortest=_SHORTEST)
            if found is None:
                return 0.0 if -factors.tally.slope <= point.rounding else 4.0
            trial, length = found
            if length < 1.0:
                damping.level = max(2 * shift, unit)
            elif point.cost - trial.cost + point.rounding > -0.125 * factors.tally.slope:
                damping.level *= 0.25
            return Move(trial, shift)

        if point.definite and damping.level < 1e-3 * unit:
            damping.level = 0.0
        return damping.rise(unit, attempt)

    def _damping_controls(self, point: Point) -> Move | None:
        # The shift that alone would limit a typical control's step to a fifth of its size. It vanishes at a minimum.
        unit = 5 * point.steepness / math.sqrt(point.u.size) / point.settings.reduction.reach

        def attempt(shift: float) -> Move | float:
            factors = self._direction(point)
            if factors.status != riccati.DONE:
                return 4.0
            found = under_feedback(point, factors, shortest=_SHORTEST)
            if found is None:
                return 0.0 if -factors.tally.slope <= point.rounding else 10.0
            return Move(self._adapt(point, factors, *found, unit), shift)

        if not unit > 0 or (point.definite and self._controls.level < 0.3 * unit):
            self._controls.level = 0.0
        return self._controls.rise(unit, attempt) if unit > 0 else None

    def _direction(self, point: Point) -> Factors:
        # Negative curvature among controls that rest on their bounds must not set the shift for the others.
        resting = not point.definite and point.exact.tally.weak
        if self._controls.level == 0.0 and not resting:
            return point.exact if point.convex.tally.negative else point.convex
        changes = {
            "shift": self._controls.level,
            "bounds": riccati.HOLD_AND_CONFINE if resting else point.settings.reduction.bounds,
        }
        factors = point.factor(**changes)
        return factors if factors.status == riccati.DONE else point.factor(curvature=0.0, **changes)

    def _adapt(self, point: Point, factors: Factors, trial: Trajectory, length: float, unit: float) -> Trajectory:
        """Set the next shift by how well the quadratic model foretold this step; and go further if it did better."""
        if length < 1.0:
            self._controls.level = max(2 * self._controls.level, unit)
            return trial
        gain, promised = point.cost - trial.cost + point.rounding, -0.5 * factors.tally.slope
        if gain > 0.25 * promised:
            self._controls.level *= 0.25
        if gain > 1.1 * promised > 1e3 * point.rounding and not point.horizon.bounded:
            for _ in range(4):
                length *= _STRETCH
                further = factors.steer(point.blank(), length)
                if further is None or further.cost >= trial.cost:
                    break
                trial = further
        return trial
