"""What a continuous solve returns."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis import Certificate, Sensitivity
from .._horizon import Stats
from .._results import VERSION, Iteration, Reader, Result, Status, Writer
from .._transcription import Multipliers
from . import storing
from .phase_result import MeshRecord, PhaseResult, checked_times, in_rows, joined, on_grid
from .words import described

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ContinuousResult:
    """The best controls that a solve found, as functions of time.

    `t`, `x` and `u` have the rows of all phases, so a time at which two meet comes twice. If the phases differ in their
    sizes, `x` or `u` is a list of rows.
    """

    phases: list[PhaseResult]
    cost: float
    error: float
    """The largest estimated relative error: of the cost, or of the dynamics or a limit between the mesh's points."""
    shortfalls: np.ndarray
    """A row for each span of time in which the error exceeds the accuracy, with its start and its end."""
    status: Status
    message: str
    history: list[Iteration]
    """The start, and then each accepted step, over all meshes."""
    meshes: list[MeshRecord]
    stats: Stats
    _discrete: Result  # on the answer's mesh

    @property
    def success(self) -> bool:
        """Whether the last mesh's problem is solved, and `error` is within the accuracy."""
        return self.status == Status.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def method(self) -> str:
        return self._discrete.method

    @property
    def violation(self) -> float:
        """The largest violation of a hard limit or of the collocation equations, at the mesh's points."""
        return self._discrete.violation

    @property
    def duration(self) -> float:
        """Of all phases together."""
        return float(self.t[-1])

    @cached_property
    def t(self) -> np.ndarray:
        return np.concatenate([phase.t for phase in self.phases])

    @cached_property
    def x(self) -> Any:
        return joined([phase.x for phase in self.phases])

    @cached_property
    def u(self) -> Any:
        return joined([phase.u for phase in self.phases])

    @property
    def weights(self) -> np.ndarray:
        """`weights @ values` is the integral over time of values that are given at `t`."""
        return np.concatenate([phase.weights for phase in self.phases])

    def at(self, t: Any) -> tuple[Any, Any]:
        """The states and the controls: a row for each time, or vectors for one time. A phase owns its start."""
        times = checked_times(t, 0.0, self.duration)
        every = np.clip(np.atleast_1d(times), 0.0, self.duration)
        owners = np.searchsorted([phase.t[0] for phase in self.phases[1:]], every, "right")
        parts = [self.phases[k].at(every[owners == k]) for k in np.unique(owners).tolist() or [0]]
        back = np.argsort(np.argsort(owners, kind="stable"))
        x, u = (joined(list(tables)) for tables in zip(*parts, strict=True))
        x, u = ([rows[k] for k in back] if isinstance(rows, list) else rows[back] for rows in (x, u))
        return (x, u) if times.ndim else (x[0], u[0])

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter's value: as it was given if it is fixed, and as it was found if it is free."""
        return self._declared(self._discrete.parameters)

    def _declared(self, values: dict[str, Any]) -> dict[str, Any]:
        durations = {phase._free_duration for phase in self.phases}
        return {name: value for name, value in values.items() if name not in durations}

    @cached_property
    def multipliers(self) -> Multipliers:
        """Those of all phases. The lists have each phase's constraints in turn, with rows for its own `t`."""
        every = [phase.multipliers for phase in self.phases]
        tables = {
            name: joined([getattr(own, name) for own in every]) for name in ("bounds", "state_bounds", "costates")
        }
        listed = {
            name: [part for own in every for part in getattr(own, name)]
            for name in ("constraints", "final_constraints")
        }
        return Multipliers(**tables, **listed, parameters=self._declared(self._discrete.multipliers.parameters))

    @cached_property
    def certificate(self) -> Certificate:
        """That of the last mesh's problem. Its stages are the intervals, with one more before each later phase."""
        found, intervals = self._discrete.certificate, sum(len(phase.mesh) - 1 for phase in self.phases)
        direction = found.direction
        if direction is not None:
            direction = on_grid([phase._columns.values(direction)[1] for phase in self.phases])
        reason = f"{found.reason}. This is for the problem on the last mesh, of {intervals:,} intervals"
        return replace(found, reason=reason, direction=direction)

    @property
    def covariance(self) -> np.ndarray:
        """As `Result.covariance`. A free duration is no parameter, and is at its best."""
        count = sum(np.size(value) for value in self.standard_errors.values())
        return self._discrete.covariance[:count, :count]

    @property
    def standard_errors(self) -> dict[str, Any]:
        """The roots of the covariance's diagonal, for each free parameter and in its shape."""
        if not self._declared(dict.fromkeys(self._discrete._details.outline().free)):
            raise ValueError("a covariance is that of the free parameters, but this problem has none")
        self._require_answer("a covariance")
        return self._declared(self._discrete.standard_errors)

    def sensitivity(self, name: str) -> Sensitivity:
        """As `Result.sensitivity`, with rows for `t`. Each point keeps its fraction of a duration that changes.

        Its `parameters` has each free duration too. The mesh is held, so they are rough near a switch.
        """
        self._require_answer("sensitivities")
        found = self._discrete.sensitivity(name)
        # The discrete problem's x0 is in the first phase's units, and filled out to the size of the largest.
        units = self.phases[0]._columns.state_units

        def own(values: Any) -> Any:
            return (
                np.asarray(values)[..., : len(units)] / units
                if name == "x0" and name not in self.parameters
                else values
            )

        x, u = [], []
        for phase in self.phases:
            columns = phase._columns
            states, controls = columns.values(own(found.u))
            first = (own(found.x)[columns.first, : len(columns.state_units)].T * columns.state_units).T
            x.append(in_rows(states, first))
            u.append(in_rows(controls, np.tensordot(phase._path.rule.points_to_checks[0], controls[0], 1)))
        parameters = {key: own(value) for key, value in found.parameters.items()}
        return replace(found, cost=own(found.cost), u=joined(u), x=joined(x), parameters=parameters)

    def _require_answer(self, what: str) -> None:
        if not self.success:
            raise ValueError(f"only an answer has {what}, but this solve ended as {self.status!r}")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as an .npz file, for `pantoja.load`. This computes all that it has."""
        storing.save(self, path)

    def plot(self, path: str | os.PathLike[str] | None = None, *, costates: bool = False) -> "Figure":
        """Draw the states, the controls and the constraints against time, with the phases marked; and the meshes.

        With `costates`, those are drawn too, and the multipliers of the limits that are active.
        With `path`, the figure is written there, in the format that its name ends in. Without, `pyplot.show` shows it.
        """
        from .picture import plot

        return plot(self, path, costates)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_continuous, (VERSION, Writer().plain(storing.record_of_result(self)), self._discrete)

    def __repr__(self) -> str:
        return f"<ContinuousResult: {self.status}, cost {self.cost:.10g}, error {self.error:.1e}>"

    def __str__(self) -> str:
        return described(self)


def restored(record: dict[str, Any], last_mesh: Result) -> ContinuousResult:
    return ContinuousResult(**storing.fields_of(record), _discrete=last_mesh)


def _unpickle_continuous(version: int, record: dict[str, Any], last_mesh: Result) -> ContinuousResult:
    return restored(Reader("result", version).restored(record), last_mesh)


_unpickle_continuous.__module__ = "pantoja"  # Stored pickles name it, so it must be found there in every release.
