"""A model over its horizon: rollouts, factorisations of H + Λ, and products with H, each within the budget."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from checkpoint import Revolve, StoreAll

from .. import _riccati as riccati
from .._common import Controls, NumericalError
from .._model import Model, Outgrown, Problem, UserModel
from .engine import runs_native
from .failures import failure
from .machine import Machine, Trajectory
from .plan import BACKWARD_ONLY, BUDGETED_BLOCK, PRODUCT, Plan, Planner, Use, rollout_demand, tape_allowance
from .progress import ProgressLine
from .runner import Watch
from .stats import Counts, Stats

T = TypeVar("T")
_SURVEY_SECONDS = 0.5
_SHORT = 1000  # stages, too few to repay compiling a kernel for J alone


def open_horizon(
    problem: Problem,
    controls: Controls,
    planner: Planner,
    engine: Any,
    uses: list[Use],
    kernels: Iterable[int] = (riccati.SECOND,),
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
) -> "Horizon":
    """The horizon of a user's problem. `uses` are all the kinds of pass that the call may need, the main one first."""
    source = UserModel(problem, controls, bounds)
    model = Model(source, source.implicit, controls.shape, runs_native(engine, riccati.SWEEPS), kernels)
    given = riccati.ABSENT.replace(sizes=controls.sizes)
    if source.data is not None and source.data.table is not None:
        given = given.replace(data=source.data.table)
        planner.held += source.data.copied
    if bounds is not None:
        given = given.replace(lower=bounds[0], upper=bounds[1])
    planner.held += controls.copied
    return Horizon(model, source.x0, given, planner, uses, source.passive)


class Horizon:
    def __init__(
        self,
        model: Model,
        x0: np.ndarray,
        given: riccati.Given,
        planner: Planner,
        uses: list[Use],
        passive: np.ndarray | None = None,
    ) -> None:
        self.passive = np.zeros(max(1, given.data.shape[1])) if passive is None else passive
        self.model, self.x0, self.given, self.planner, self.uses = model, x0, given, planner, uses
        self.watch: Watch | None = None
        self.counts = Counts()
        self._progress = ProgressLine(model.stages)
        self._machines: dict[Use, Machine] = {}
        self._main_plan: Plan | None = None
        self._peak = 0
        if planner.budget is not None:
            model.keeps_guests, model.block = False, BUDGETED_BLOCK

    @property
    def bounded(self) -> bool:
        return len(self.given.lower) > 0

    def cost(self, trajectory: Trajectory) -> float:
        """Roll out controls that must work, such as the user's start."""
        self._roll(trajectory, must=True)
        return trajectory.cost

    def trial(self, u: np.ndarray) -> Trajectory | None:
        """Roll out controls that may fail; None if they do. The last factorisation stays usable."""
        trajectory = Trajectory(u)
        return trajectory if np.isfinite(u.min()) and np.isfinite(u.max()) and self._roll(trajectory, False) else None

    def kink_stage(self, trajectory: Trajectory, blur: float) -> int | None:
        """A stage that is within `blur` or rounding of a kink or a branch's boundary, if any is."""
        if not trajectory.guests and not any(path.kinked for path in self.model.paths):
            return None
        self.model.require(riccati.CHECK)
        given, settings = self.given.replace(u=trajectory.u), riccati.NEWTON.but(blur=blur)

        def roll(machine: Machine) -> int:
            self.counts.sweeps += 1
            tally = riccati.Tally()
            machine.try_out(riccati.ROLL, trajectory, given, settings, 0, machine.steps, tally)
            return int(tally.kink_stage)

        stage = self.run(trajectory, self.uses[0], roll)
        return None if stage < 0 else stage

    def factor(
        self, trajectory: Trajectory, settings: riccati.Settings, use: Use | None = None, **arrays: Any
    ) -> "Factors":
        """Steps 1 to 3. `arrays` are fields of `Given`: Λ, b, and where the gradient goes."""
        use = use or self.uses[0]
        # Machine code would call a missing kernel's null address.
        skip = settings.reduction.pivots == riccati.SKIP
        kernels = [] if skip else [riccati.SECOND]
        stand_in = self.model.stages <= _SHORT and (not skip or riccati.SECOND in self.model.kernels)
        if (skip or use.tangent) and not stand_in:
            kernels.append(riccati.FIRST)
        self.model.require(*kernels, *[riccati.MAGNITUDE] * bool(settings.rounding.margin))
        return Factors(self, trajectory, self.given.replace(u=trajectory.u, **arrays), settings, use)

    def gradient(self, trajectory: Trajectory, out: np.ndarray) -> np.ndarray:
        self.factor(trajectory, riccati.NEWTON.but(pivots=riccati.SKIP), BACKWARD_ONLY, gradient=out)
        return out

    def product(self, trajectory: Trajectory, v: np.ndarray, settings: riccati.Settings, **arrays: Any) -> Any:
        """(H + Λ) v, into `out` if that is among the arrays. Gives the tally, whose curvature is vᵀ(H + Λ)v."""
        return self.factor(trajectory, settings, PRODUCT, vector=v, **arrays).tally

    def states(self, trajectory: Trajectory) -> Any:
        """States 0 to N: an array, or a list where their sizes vary."""

        def collect(machine: Machine) -> Any:
            rows, filled = np.empty((machine.steps, machine.capacity.states)), 0
            sizes: list[int] = []
            for part in machine.states(trajectory, self.given.replace(u=trajectory.u)):
                rows[filled : filled + len(part)] = part[:, riccati.STATE : riccati.STATE + rows.shape[1]]
                if sizes or (part[:, riccati.SIZE] != rows.shape[1]).any():
                    sizes += [rows.shape[1]] * (filled - len(sizes)) + part[:, riccati.SIZE].astype(int).tolist()
                filled += len(part)
            return [row[:size] for row, size in zip(rows, sizes, strict=True)] if sizes else rows

        return self.run(trajectory, self.uses[0], collect)

    def stats(self) -> Stats:
        counts, model = self.counts, self.model
        return Stats(
            "native" if model.native else "python",
            self._main_plan.schedule if self._main_plan else StoreAll(),
            counts.doublets,
            counts.plain,
            counts.jacobians,
            counts.sweeps,
            self._peak,
            model.recordings,
            model.compilations,
        )

    def run(self, trajectory: Trajectory, use: Use, task: Callable[[Machine], T]) -> T:
        """Do a task on a machine, and again on a larger one whenever a new path outgrows it."""
        while True:
            try:
                return task(self._machine(trajectory, use))
            except Outgrown:
                self._release()
            finally:
                self._progress.clear()

    def make_room(self, size: int) -> None:
        """Count more bytes against the budget, or fewer, from the next pass on."""
        self.planner.held += size
        self._release()

    def _release(self) -> None:
        for machine in self._machines.values():
            machine.release()
        self._machines.clear()

    def _roll(self, trajectory: Trajectory, must: bool) -> bool:
        given = self.given.replace(u=trajectory.u)

        def roll(machine: Machine) -> bool:
            self.counts.sweeps += 1
            stage, status = machine.try_out(
                riccati.ROLL, trajectory, given, riccati.NEWTON, 0, machine.steps, riccati.Tally()
            )
            if must and status != riccati.DONE:
                raise failure(machine.work, given, status, stage, machine.trial_rows(stage))
            if must:
                require_finite_cost(trajectory)
            return status == riccati.DONE and math.isfinite(trajectory.cost)

        return self.run(trajectory, self.uses[0], roll)

    def _machine(self, trajectory: Trajectory, use: Use) -> Machine:
        model, planner = self.model, self.planner
        if use not in self._machines:
            if not model.paths:
                p = int(self.given.sizes[0])
                inputs = np.concatenate([self.x0] * (1 + model.implicit) + [trajectory.u[0, :p]])
                model.discover(0, inputs, len(self.x0), p)
            if planner.budget is not None:
                self._release()
            plan = self._plan(trajectory, use)
            self._machines[use] = self._build(use, plan)
            self._peak = max(self._peak, sum(machine.plan.bytes for machine in self._machines.values()))
            if use == self.uses[0]:
                self._main_plan = plan
        self._machines[use].runner.watch = self._progress.begin(self.watch)
        return self._machines[use]

    def _plan(self, trajectory: Trajectory, use: Use) -> Plan:
        model, planner = self.model, self.planner
        uses = list(dict.fromkeys([use, *self.uses])) if planner.budget is not None else [use]
        while True:
            room = len(model.scratch)
            plans = [planner.plan(rollout_demand(model, each)) for each in uses]
            plan = plans[0]
            if plan is None or None in plans:
                at_first = max(planner.least(rollout_demand(model, each)) for each in uses)
                self._survey(trajectory)
                raise planner.refusal(max(at_first, *(planner.least(rollout_demand(model, each)) for each in uses)))
            if use.nested and not plan.roomy and not use.steers:
                model.require(riccati.FIRST)
            if len(model.scratch) == room:
                model.allowance = math.inf if planner.budget is None else tape_allowance(model)
                return plan

    def _build(self, use: Use, plan: Plan) -> Machine:
        return Machine(self.model, self.x0, self.passive, use, plan, self.counts)

    def _survey(self, trajectory: Trajectory) -> None:
        """Meet the paths that a brief rollout can, so that a refusal names a budget that does work."""
        deadline = time.monotonic() + _SURVEY_SECONDS

        def watch(kind: int, stage: int) -> None:
            if time.monotonic() > deadline:
                raise TimeoutError

        self.model.allowance = math.inf
        given = self.given.replace(u=trajectory.u)
        while time.monotonic() < deadline:
            machine = self._build(BACKWARD_ONLY, Plan(Revolve(1), 0))
            machine.runner.watch = watch
            try:
                machine.try_out(riccati.ROLL, trajectory, given, riccati.NEWTON, 0, machine.steps, riccati.Tally())
                return
            except (Outgrown, TimeoutError):
                continue


def require_finite_cost(trajectory: Trajectory) -> None:
    if not math.isfinite(trajectory.cost):
        raise NumericalError("the total cost overflows, although each stage's cost is finite")


class Factors:
    """The block LDLᵀ factorisation that a backward sweep leaves. Under a schedule, its gains are recomputed by segment.

    `status` is DONE, or else INDEFINITE or SINGULAR at `stage`; `tally` is what the sweep measured.
    """

    def __init__(
        self, horizon: Horizon, trajectory: Trajectory, given: riccati.Given, settings: riccati.Settings, use: Use
    ):
        self.horizon, self.trajectory, self.settings = horizon, trajectory, settings
        self._given, self._use = given, use
        self._machine: Machine | None = None
        self._ranges: Iterator[tuple[int, int]] | None = None
        horizon.run(trajectory, use, self._sweep_back)
        require_finite_cost(trajectory)
        self._given = given.replace(gradient=riccati.ABSENT.gradient)

    def _sweep_back(self, machine: Machine) -> None:
        self.horizon.counts.sweeps += 1 + (not machine.has_traced(self.trajectory))
        tally = riccati.Tally()
        self._ranges = machine.reverse(self.trajectory, self._given, self.settings, tally)
        self.stage, self.status = next(self._ranges)
        self._machine, self._turn, self.tally = machine, machine.turn, tally
        vectors, p = machine.work.vectors, self.horizon.model.controls
        # For each control, over the stages; and the worst pivot's direction, of unit length.
        self.largest_step, self.largest_control = vectors.largest_step[:p].copy(), vectors.largest_control[:p].copy()
        self.escape = vectors.escape[:p].copy()

    def _segments(self, machine: Machine) -> Iterator[tuple[int, int]]:
        """The ranges of the forward sweep, each yielded when the machine has its gains."""
        intact = machine is self._machine and machine.turn == self._turn
        if intact and machine.has_all_gains:
            return iter([(0, machine.steps)])
        if not intact or self._ranges is None:
            self._sweep_back(machine)
        ranges, self._ranges = self._ranges, None
        assert ranges is not None
        return ranges

    def _forward_settings(self, alpha: float, push: float, accumulate: bool = False) -> riccati.Settings:
        stage = self.tally.worst_stage if push else -1
        return self.settings.but(alpha=float(alpha), push=float(push), push_stage=stage, accumulate=accumulate)

    def substitute(self, out: np.ndarray, alpha: float = 1.0, push: float = 0.0, accumulate: bool = False) -> float:
        """Step 4, into `out`: alpha times the solution, plus `push` times the worst pivot's direction of curvature.

        Gives the size of the largest entry.
        """
        settings = self._forward_settings(alpha, push, accumulate)
        return float(self._substitute(self._given.replace(out=out), settings).largest)

    def _substitute(self, given: riccati.Given, settings: riccati.Settings) -> Any:
        def sweep(machine: Machine) -> Any:
            if not machine.keeps_jacobians:
                self.horizon.model.require(riccati.FIRST)
            self.horizon.counts.sweeps += 1
            tally = riccati.Tally()
            for start, stop in self._segments(machine):
                machine.substitute(self.trajectory, given, settings, start, stop, tally)
            return tally

        return self.horizon.run(self.trajectory, self._use, sweep)

    def state_change(self) -> tuple[float, float]:
        """The most that the step changes any state, to first order; and the largest state."""
        tally = self._substitute(
            self._given.replace(out=np.zeros(self.trajectory.u.shape)), self.settings.but(measures=True)
        )
        return float(tally.largest_tangent), float(tally.largest_state)

    def steer(
        self, out: np.ndarray, alpha: float = 1.0, push: float = 0.0, controls: np.ndarray | None = None
    ) -> Trajectory | None:
        """Roll the true dynamics out under the feedback, within the bounds, into `out`. None if that fails.

        The step and the feedback are added to `controls`, or else to the trajectory's own.
        """
        given = self._given.replace(out=out, u=self._given.u if controls is None else controls)
        settings = self._forward_settings(alpha, push)

        def sweep(machine: Machine) -> Trajectory | None:
            self.horizon.counts.sweeps += 1
            trial, tally = Trajectory(out), riccati.Tally()
            for start, stop in self._segments(machine):
                if machine.try_out(riccati.STEER, trial, given, settings, start, stop, tally)[1] != riccati.DONE:
                    return None
            return trial if math.isfinite(trial.cost) else None

        return self.horizon.run(self.trajectory, self._use, sweep)

    def gains(self) -> list[np.ndarray] | np.ndarray:
        """The matrices -E: an (N, p, q) array, or a list where sizes vary."""

        def collect(machine: Machine) -> Any:
            (stages, p), q = self.trajectory.u.shape, machine.capacity.states
            flat, states, controls = np.empty((stages, p * (q + 1))), np.empty(stages, int), self._given.sizes
            for start, stop in self._segments(machine):
                count = min(stop, stages) - start
                np.negative(machine.work.gains[:count], out=flat[start:stop])
                states[start:stop] = machine.work.trace[:count, riccati.SIZE]
            if (states == q).all() and (controls == p).all():
                return flat[:, p:].reshape(stages, p, q)
            return [row[m : m * (n + 1)].reshape(m, n) for row, m, n in zip(flat, controls, states, strict=True)]

        return self.horizon.run(self.trajectory, self._use, collect)
