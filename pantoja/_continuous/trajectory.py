"""States, controls and multipliers as piecewise polynomials on a mesh."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .model import Box
from .radau import Radau, lagrange, radau


@dataclass(frozen=True, eq=False)
class Duals:
    """Multipliers at the collocation points, each (n, s, entries), and those of a limit for each unit of time."""

    costates: np.ndarray
    bounds: np.ndarray
    state_bounds: np.ndarray
    rows: np.ndarray
    first_costate: np.ndarray
    final_rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Columns:
    """Where a phase's points lie among the controls of the discrete problem."""

    first: int  # stage
    intervals: int
    points: int
    states: int  # the most of any phase
    state_units: np.ndarray
    control_units: np.ndarray

    def values(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its states and its controls, as (n, s, entries), and then any further axes of the table."""
        part, split = table[self.first : self.first + self.intervals], self.points * self.states
        found = []
        for own, units in (part[:, :split], self.state_units), (part[:, split:], self.control_units):
            shaped = own.reshape(self.intervals, self.points, own.shape[1] // self.points, *own.shape[2:])
            found.append(shaped[:, :, : len(units)] * units.reshape(-1, *[1] * (table.ndim - 2)))
        return found[0], found[1]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One phase, with n intervals of s points. `mesh` has their n + 1 ends, as fractions of the duration."""

    start: float
    duration: float
    mesh: np.ndarray
    x0: np.ndarray
    x: np.ndarray  # (n, s, q)
    u: np.ndarray  # (n, s, p)
    bounds: Box
    state_bounds: Box
    shapes: np.ndarray  # (n,): how the controls are joined
    duals: Duals | None = None

    @property
    def rule(self) -> Radau:
        return radau(self.x.shape[1])

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.mesh)

    @cached_property
    def node_states(self) -> np.ndarray:
        """(n, s + 1, q), with each interval's first state before those at its points."""
        return np.concatenate([np.vstack([self.x0, self.x[:-1, -1]])[:, None], self.x], axis=1)

    @cached_property
    def node_controls(self) -> np.ndarray:
        """Likewise, with the control that the interval before ended on."""
        return np.concatenate([np.vstack([self.u[:1, 0], self.u[:-1, -1]])[:, None], self.u], axis=1)

    @property
    def weights(self) -> np.ndarray:
        """(n, s): the time that each point stands for in an integral."""
        return self.duration * self.widths[:, None] * self.rule.weights

    def times(self, within: np.ndarray) -> np.ndarray:
        """A row for each interval, with the times at these fractions of it."""
        return self.start + self.duration * fractions(self.mesh, within)

    def locate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interval of each fraction of the duration, and how far into it that lies. An interval owns its end."""
        k = np.clip(np.searchsorted(self.mesh, places) - 1, 0, len(self.widths) - 1)
        return k, np.clip((places - self.mesh[k]) / self.widths[k], 0.0, 1.0)

    def states_in(self, k: np.ndarray, within: np.ndarray) -> np.ndarray:
        return self.state_bounds.clip(np.einsum("ij,ijk->ik", lagrange(self.rule.nodes, within), self.node_states[k]))

    def controls_in(self, k: np.ndarray, within: np.ndarray) -> np.ndarray:
        weights = self.rule.control_weights(self.shapes[k], within)
        return self.bounds.clip(np.einsum("ij,ijk->ik", weights, self.node_controls[k]))

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k, within = self.locate(places)
        return self.states_in(k, within), self.controls_in(k, within)

    def on(self, mesh: np.ndarray, rule: Radau) -> "Trajectory":
        """The same functions of time, on another mesh."""
        k, within = self.locate(fractions(mesh, rule.points).ravel())

        def shaped(values: np.ndarray) -> np.ndarray:
            return values.reshape(len(mesh) - 1, rule.s, values.shape[-1])

        duals: Any = self.duals
        if duals is not None:
            # Multipliers jump, and a polynomial through them would change sign. Each point takes its cell's.
            j = self.rule.cell(within)
            names = "costates", "bounds", "state_bounds", "rows"
            duals = replace(duals, **{name: shaped(getattr(duals, name)[k, j]) for name in names})
        x, u = shaped(self.states_in(k, within)), shaped(self.controls_in(k, within))
        return replace(self, mesh=mesh, x=x, u=u, shapes=np.zeros(len(x), int), duals=duals)


def fractions(mesh: np.ndarray, within: np.ndarray) -> np.ndarray:
    """A row for each interval. Its ends are the mesh's own points, to the last bit."""
    return mesh[:-1, None] * (1.0 - within) + mesh[1:, None] * within


@dataclass(frozen=True, eq=False)
class Iterate:
    """A guess or an answer: a trajectory for each phase, and every parameter's value."""

    phases: list[Trajectory]
    parameters: dict[str, Any]

    @property
    def intervals(self) -> int:
        return sum(len(phase.widths) for phase in self.phases)
