"""The inverse of the cost's Hessian by the free parameters, with everything else at its best.

A column of it is how the parameters move under a force on one of them: one more right-hand side for the recursion that
keeps the active limits.
"""

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._common import NumericalError
from .active import STRONGLY_ACTIVE, Examination
from .answer import Answer
from .gains import factor_along_active

_HUGE = 2.0**70  # A force this large leaves nothing of what the point itself still misses.
_PROBE = 1e-7  # a curvature, relative to the largest, that only a flat direction notices


def covariance_of(answer: Answer, is_strict: bool) -> np.ndarray:
    """A minimum that `is_strict` has no flat direction. In any other, the flat ones must leave the parameters alone."""
    examined = Examination(answer.reopen(), answer.cost_scale, answer.tol)
    shift = factor_along_active(examined)
    covariance = _responses(answer, examined)
    if shift or not is_strict:
        probe = max(100 * shift * examined.cost_scale, _PROBE * examined.curvature_scale * examined.stages)
        # Along a flat direction the variance falls as a shift rises. With no shift, rounding would leak into others.
        variances = [
            _responses(answer, examined).diagonal()
            for each in (probe / 50, probe)
            if examined.is_definite(1e-8, 0.0, each)
        ]
        stiffened = len(variances) == 2
        if stiffened and (flat := variances[0] > 2 * variances[1]).any():
            raise NumericalError(_undetermined(answer, np.flatnonzero(flat)))
        if shift > 1e-8 or not stiffened:
            raise NumericalError(
                "the Hessian is not positive definite along the active limits, so there is no covariance"
            )
    return covariance


def _responses(answer: Answer, examined: Examination) -> np.ndarray:
    passes, iterate, count = examined.passes, examined.iterate, answer.layout.free
    columns, held = np.zeros((count, count)), examined.held(STRONGLY_ACTIVE)[0, :count]
    for k in np.flatnonzero(~held).tolist():
        before, force = iterate.gradient[0, k], _HUGE * examined.curvature_scale / answer.scales[k]
        iterate.gradient[0, k], iterate.system.rhs = before - force, kkt.NEWTON
        status, iterate.system.rhs = passes.run(kkt.RESOLVE), kkt.REFINE
        for _ in range(4):
            status = status or passes.run(kkt.RESOLVE)
        iterate.gradient[0, k], columns[k] = before, iterate.step[0, :count] / force
        if status != riccati.DONE or not np.isfinite(columns[k]).all():
            raise NumericalError("the covariance overflows")
    # What a constraint fixes has a variance of zero, but for rounding.
    held |= columns.diagonal() <= 1e-18 * answer.scales[:count] ** 2 / (examined.curvature_scale * examined.stages)
    return np.where(held | held[:, None], 0.0, (columns + columns.T) / 2)


def _undetermined(answer: Answer, entries: np.ndarray) -> str:
    outline = answer.outline
    labels = [
        repr(name) + (str(list(index)) if index else "")
        for name in outline.free
        for index in np.ndindex(np.shape(outline.parameters[name]))
    ]
    names = [labels[k] for k in entries]
    what = names[0] if len(names) == 1 else f"a combination of {', '.join(names[:-1])} and {names[-1]}"
    return (
        f"the data do not determine {what}: the cost is flat that way, so there is no covariance. Fix "
        f"{'it' if len(names) == 1 else 'one of them'}, or add data or a prior that depends on it"
    )
