"""Sizes for a control or a parameter with neither slope nor curvature. Only values tell its units."""

import math
from collections.abc import Iterator

import numpy as np

from .. import _sweeps as sweeps
from .._transcription import CONTROLS, LEAST, settle, tighten
from .bookmark import Bookmark
from .kinks import full_sizes
from .solver import Solver

_FLAT = 1e-8  # the terms of its slope over its size, relative to the cost's scale
_FELT = 1e-4, 1.0  # changes in the cost or the violation, relative to their sizes
_LEAP, _LEAPS = 4.0, 24


def sizes_to_try(solver: Solver) -> Iterator[np.ndarray]:
    """The entries' own; and then, if that is another matter, changes that the problem feels and is not swamped by."""
    own = full_sizes(solver)
    yield own
    felt = _felt_sizes(solver, own.copy())
    if (new := felt != own).any():
        # The solver takes them for its scales too, and keeps them if they lead anywhere.
        measures, mark = solver.measures, Bookmark(solver)
        measures["size"][new], measures["per_size"][new] = felt[new], 1.0 / felt[new]
        measures["least"][new] = LEAST * felt[new]
        yield felt
        mark.go_back()


def _felt_sizes(solver: Solver, sizes: np.ndarray) -> np.ndarray:
    layout, measures = solver.layout, solver.measures
    chosen = np.r_[: layout.free, layout.groups[CONTROLS]]
    is_flat = measures["terms"] * sizes <= _FLAT * solver.memory["unit"]
    flat = chosen[is_flat[chosen]].tolist()
    if not flat:
        return sizes
    most = np.where(measures["largest"] < measures["least"], np.inf, sizes)  # One that is not zero shows its units.
    mark, ruler = Bookmark(solver), _Ruler(solver)
    unfelt = [entry for entry in flat if not ruler.rescales(sizes, [entry])]
    if len(unfelt) > 1:  # They may count only together.
        ruler.rescales(sizes, unfelt)
    mark.go_back()
    return np.minimum(sizes, most)


class _Ruler:
    """Measures what moving some entries does to a rollout from the solver's point."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._start = solver, solver.passes.point.copy()
        memory = solver.memory
        self._cost_size = float(max(solver.dials["weight"] * memory["cost_size"], memory["unit"] * memory["stages"]))
        self._before = self._outcome(np.zeros(solver.layout.entries))

    def rescales(self, sizes: np.ndarray, entries: list[int]) -> bool:
        """Whether some multiple of their sizes is felt. If so, it takes their place."""
        lengths = np.zeros(len(sizes))
        lengths[entries] = sizes[entries]
        change = self._change(lengths)
        growing = change < _FELT[0]
        for _ in range(_LEAPS):
            if change >= _FELT[0] if growing else change <= _FELT[1]:
                sizes[entries] = lengths[entries]
                return True
            lengths *= _LEAP if growing else 1.0 / _LEAP
            change = self._change(lengths)
        return not growing

    def _change(self, lengths: np.ndarray) -> float:
        (cost, violation), (cost_before, violation_before) = self._outcome(lengths), self._before
        change = abs(violation - violation_before) / (1.0 + violation_before)
        return max(change, abs(cost - cost_before) / self._cost_size)

    def _outcome(self, lengths: np.ndarray) -> tuple[float, float]:
        passes, layout, dials = self._solver.passes, self._solver.layout, self._solver.dials
        passes.point[:] = self._start
        passes.point[0, : layout.free] += lengths[: layout.free]
        u = layout.take(self._start, CONTROLS, 0, layout.stages - 1)
        layout.put(passes.point, CONTROLS, 0, u + lengths[layout.groups[CONTROLS]])
        if (settle(passes, push=0.0, roll=True) or tighten(passes, layout)) != sweeps.DONE:
            return math.inf, math.inf
        merit = dials["penalty"] if self._solver.memory["restoring"] else dials["cost"] + dials["charges"]
        return float(merit), float(dials["violation"])
