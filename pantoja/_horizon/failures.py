"""Turns a sweep that stopped into an error that says where and why."""

import numpy as np

from adtape._calculus import explain

from .. import _riccati as riccati
from .._common import DerivativeError, NumericalError, SingularError, show
from .._riccati import load_stage


def singular(stage: int, what: str = "is singular") -> SingularError:
    return SingularError(
        f"the pivot block C at stage {stage} {what}, so the recursion cannot give this Newton step; "
        "a small shift, such as shift=1e-8, moves the pivots",
        stage,
    )


def failure(work: riccati.Work, given: riccati.Given, status: int, i: int, rows: np.ndarray) -> Exception:
    """`rows` starts with the rows of stage i and the next."""
    if status == riccati.SINGULAR:
        return singular(i, "is so nearly singular that the step overflows")
    return failure_at(work, status, i, load_stage(work, given, i), rows[0], rows[1])


def failure_at(
    work: riccati.Work,
    status: int,
    i: int,
    p: int,
    row: np.ndarray,
    following: np.ndarray,
    culprit: tuple[str, slice] | None = None,
) -> Exception:
    """For a stage whose inputs are loaded. The `culprit` names outputs that are not finite, and gives their places."""
    model, final = work.model, i == work.model.stages
    point = f"x = {show(row[riccati.STATE : riccati.STATE + int(row[riccati.SIZE])])}"
    point += "" if final else f" and u = {show(work.vectors.control[:p])}"
    if status == riccati.UNSOLVED:
        return NumericalError(
            f"Newton's method did not converge on the implicit residual at stage {i}, from {point}; "
            "it may have no solution near x, or a singular Jacobian there",
            i,
        )
    if model.failure is not None:
        return model.failure

    path = model.path_of(work, i, p, row, following)
    passive = work.passive[: path.recording.program.passives]
    cause = explain(path.recording, model.inputs(work, i, p, row, following).tolist(), passive.tolist())
    if status == riccati.NO_DERIVATIVE:
        if cause:
            return DerivativeError(f"the model cannot be differentiated at stage {i}, where {point}: {cause}", i)
        return NumericalError(
            f"the derivatives overflow at stage {i}, where {point}; the plant may be too unstable for these controls", i
        )
    outputs = work.vectors.residual if path.form == riccati.IMPLICIT else following[riccati.STATE :]
    name, values = "residual" if model.implicit else "dynamics", show(outputs[: path.outputs])
    if culprit is not None:
        name, values = culprit[0], show(outputs[culprit[1]])
    elif i < 0:
        name = "x0"
    if np.isfinite(outputs[: path.outputs]).all():
        name, values = "final_cost" if final else "running_cost", str(work.vectors.report[riccati.COST])
    what = "overflows or is not finite"
    return NumericalError(
        f"the rollout {what} at stage {i}: {name} gave {values} from {point}; {cause}".rstrip("; "), i
    )
