"""How far to displace a point for the second-order check: enough to change the cost, but by less than its size.

The entries' scales may be no guide. An origin may lie far away, and only values tell the units of a flat place.
"""

import math
from collections.abc import Iterator

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._transcription import CONTROLS, settle, tighten
from .kinks import full_scales
from .snapshot import Snapshot
from .solver import Solver

_FLAT = 1e-8  # the terms of a slope over its variable's size, relative to the cost's scale
_FELT = 1e-4, 1.0  # changes in the cost or the violation, relative to their scales
_AMISS = 0.02  # A size that is less far off than this serves as it is.
_LEAP, _LEAPS = 4.0, 30


def shortened(solver: Solver, displacements: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """A part of each that swamps the problem."""
    for displacement in displacements:
        snapshot = Snapshot(solver)
        part = _Ruler(solver, roll=False).multiple(displacement, may_grow=False)
        snapshot.go_back()
        if part is not None and part < 1.0:
            yield part * displacement


def scales_to_try(solver: Solver) -> Iterator[np.ndarray]:
    """Those that change the cost, if a control or a parameter has no slope or curvature; and the entries' own."""
    own = full_scales(solver)
    felt = _felt_scales(solver, own.copy())
    if (new := felt != own).any():
        # The solver takes them for its scales too, and keeps them if they lead anywhere.
        measures, snapshot = solver.measures, Snapshot(solver)
        measures["scale"][new], measures["inverse_scale"][new] = felt[new], 1.0 / felt[new]
        measures["least_scale"] = np.minimum(measures["least_scale"], kkt.LEAST * felt)
        measures["first_scale"][new] = felt[new]
        yield felt
        snapshot.go_back()
    yield own


def _felt_scales(solver: Solver, scales: np.ndarray) -> np.ndarray:
    layout, chosen = solver.layout, np.r_[: solver.layout.free, solver.layout.groups[CONTROLS]]
    flat = chosen[
        (
            (solver.measures["terms"] + solver.measures["curvature"] * solver.measures["extent"]) * scales
            <= _FLAT * solver.state.cost_scale
        )[chosen]
    ].tolist()
    if not flat:
        return scales
    snapshot, ruler = Snapshot(solver), _Ruler(solver, roll=True)

    def rescales(entries: list[int]) -> bool:
        lengths, displacement = np.zeros(len(scales)), np.zeros(solver.passes.point.shape)
        lengths[entries] = scales[entries]
        displacement[0, : layout.free] = lengths[: layout.free]
        layout.put(displacement, CONTROLS, 0, np.tile(lengths[layout.groups[CONTROLS]], (layout.stages, 1)))
        multiple = ruler.multiple(displacement, may_grow=True)
        if multiple is not None and not _AMISS < multiple <= 1.0:
            scales[entries] *= multiple
        return multiple is not None

    unfelt = [entry for entry in flat if not rescales([entry])]
    if len(unfelt) > 1:  # They may count only together.
        rescales(unfelt)
    snapshot.go_back()
    return scales


class _Ruler:
    """Measures displacements from the solver's point, which it moves. With `roll`, the states follow the dynamics."""

    def __init__(self, solver: Solver, roll: bool) -> None:
        state = solver.state
        self._solver, self._roll, self._start = solver, roll, solver.passes.point.copy()
        self._cost_size = max(
            solver.iterate.system.cost_weight * solver.iterate.accepted.cost_size,
            solver.first_cost_scale * state.stages,
        )
        self._before = self._outcome(0.0)

    def multiple(self, displacement: np.ndarray, may_grow: bool) -> float | None:
        """The one nearest to 1 that is felt without swamping, if there is any."""
        multiple, change = 1.0, self._change(displacement)
        growing = may_grow and change < _FELT[0]
        for _ in range(_LEAPS):
            if change >= _FELT[0] if growing else change <= _FELT[1]:
                return multiple
            multiple *= _LEAP if growing else 1.0 / _LEAP
            change = self._change(multiple * displacement)
        return None

    def _change(self, displacement: np.ndarray) -> float:
        (merit, violation), (merit_before, violation_before) = self._outcome(displacement), self._before
        return max(abs(merit - merit_before) / float(self._cost_size), abs(violation - violation_before))

    def _outcome(self, displacement: np.ndarray | float) -> tuple[float, float]:
        solver, passes = self._solver, self._solver.passes
        passes.point[:] = self._start + displacement
        if (settle(passes, bound_push=0.0, roll=self._roll) or tighten(passes, solver.layout)) != riccati.DONE:
            return math.inf, math.inf
        merit = (
            self._solver.iterate.merit.penalty
            if solver.state.restoring
            else self._solver.iterate.merit.cost + self._solver.iterate.merit.soft_cost
        )
        return float(merit), float(self._solver.iterate.merit.violation) / solver.layout.stages
