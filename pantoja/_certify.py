"""Whether a point is a strict local minimum."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from adtape import DomainError

from . import _riccati as riccati
from ._analysis import (
    USES,
    Answer,
    Certificate,
    Examination,
    Outline,
    certificate_at,
    certificate_of,
    open_point,
    prover_of,
    require_within,
    reserve_for_proof,
    scale_and_fit,
)
from ._common import Controls, NumericalError, real_number
from ._crosscheck import check_point, check_rollout
from ._horizon import DEFAULT_TOL, Planner, Trajectory
from ._model import Free, Parameters, Problem, functions, has_hinges, named, needs_interior
from ._options import guess_from
from ._results import Result
from ._transcription import Transcription, relaxations, roll_out


def certify(
    problem: Problem,
    u: Any,
    *,
    states: Any = None,
    parameters: dict[str, Any] | None = None,
    threshold: float = 0.0,
    tol: float = DEFAULT_TOL,
    rigorous: bool = False,
    enclose: bool = False,
    memory: int | str | None = None,
    engine: str = "auto",
) -> Certificate:
    """Decide whether H - threshold·I is positive definite at the controls `u`, and whether they are stationary.

    H is the Hessian of the Lagrangian, along the directions that keep the dynamics and the active limits; the
    multipliers are found here, so the point may come from any solver. `u` may be a result. `states` are judged as they
    are, and are otherwise rolled out. `parameters` gives the free parameters' values.
    The verdict is None, with a reason, where rounding could change it; False comes with a direction that shows it.
    `tol` is as in `solve`. With `rigorous`, the verdict is proved in ball arithmetic, which needs python-flint.
    With `enclose` too, and `bounds` at most, `radius` is a distance within which a minimum is proved to lie.
    `memory` caps the working storage.
    """
    threshold, tol = real_number("threshold", threshold), real_number("tol", tol, 0.0, strictly=True)
    for name, flag in ("rigorous", rigorous), ("enclose", enclose):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, but it is {flag!r}")
    if enclose and not rigorous:
        raise ValueError("enclose=True asks for a proof, so it needs rigorous=True")
    functions(problem)
    problem = _at_parameters(problem, u, parameters)
    needed, controls = needs_interior(problem), u.u if isinstance(u, Result) else u
    if not (needed or states is not None or (isinstance(u, Result) and u.method == "interior")):
        rolled, hinged = _by_rollout(problem, controls, threshold, tol, rigorous, enclose, memory, engine)
        if rolled.stationary or rolled.kink_stage is not None or not hinged:
            return rolled
        # A barrier's answer lies just beside the corners of the cost, which are limits to the other method.
        lifted = _with_constraints(problem, u, None, threshold, tol, rigorous, memory, engine)
        if not lifted.stationary:
            return rolled
        return lifted.without_radius("the cost has corners there") if enclose else lifted
    certificate = _with_constraints(problem, u, states, threshold, tol, rigorous, memory, engine)
    if not enclose:
        return certificate
    if needed:
        return certificate.without_radius(f"that proof takes bounds at most, and the problem has {needed}")
    try:
        rolled, _ = _by_rollout(problem, controls, threshold, tol, True, True, memory, engine)
    except (NumericalError, DomainError) as error:  # On an unstable plant, the controls alone may overflow.
        return certificate.without_radius(f"the rollout of the controls fails, as {error}")
    if rolled.radius is None:
        return certificate.without_radius("the controls alone, without the states, lead to none")
    return replace(certificate, radius=rolled.radius)


def _by_rollout(
    problem: Problem, u: Any, threshold: float, tol: float, rigorous: bool, enclose: bool, memory: Any, engine: str
) -> tuple[Certificate, bool]:
    """And whether the cost has convex corners."""
    controls, began = Controls("u", u), time.monotonic()
    horizon, trajectory = open_point(problem, controls, memory, engine, USES), Trajectory(controls.values)
    prover = prover_of(horizon, trajectory, tol, enclose) if rigorous else None
    certificate = certificate_of(horizon, trajectory, controls.restore, threshold=threshold, tol=tol)
    check_rollout(horizon, trajectory, began)
    hinged = has_hinges(horizon.model, horizon.passive.tolist())
    return certificate if prover is None else prover.settle(certificate, controls.restore), hinged


def _at_parameters(problem: Problem, u: Any, given: Any) -> Problem:
    """The problem with any fixed parameters that are given, and with the free ones' values for their guesses."""
    known, given = Parameters(problem.parameters), {} if given is None else given
    Parameters(given)
    if unknown := [name for name in given if name not in known.names]:
        raise ValueError(f"parameters has {unknown[0]!r}, but the problem's are {list(known.names)}")
    lacking = [
        name for name in known.free if name not in given and not (isinstance(u, Result) and name in u.parameters)
    ]
    if lacking:
        raise ValueError(
            f"the problem has free parameters, so give their values too: parameters={{{lacking[0]!r}: ...}}"
        )
    found = u.parameters if isinstance(u, Result) else {}
    free = {name: (found | given)[name] for name in known.free}
    guesses = zip(known.free.items(), known.with_free(free), strict=True)
    moved = {name: Free(value.reshape(guess.shape), *limits) for (name, (guess, *limits)), value in guesses}
    changed = {**given, **moved}
    return replace(problem, parameters={**problem.parameters, **changed}) if changed else problem


def _with_constraints(
    problem: Problem,
    u: Any,
    states: Any,
    threshold: float,
    tol: float,
    rigorous: bool,
    memory: Any,
    engine: str,
) -> Certificate:
    free, began = Parameters(problem.parameters).free, time.monotonic()
    guess, _ = guess_from(problem, "u", u, states, {name: arrays[0] for name, arrays in free.items()}, judged=True)
    if (bounds := guess.controls.bounds(problem.bounds)) is not None:
        _forgive_overshoot(guess.controls, *bounds, tol)
        require_within(guess.controls, *bounds)
    transcription = Transcription(problem, guess, Planner.from_arguments(memory, None), engine, riccati.MAGNITUDE)

    def scaled(opened: Transcription) -> float:
        roll_out(opened)
        if rigorous:
            reserve_for_proof(opened.passes)
        return scale_and_fit(opened.passes, opened.layout, tol)

    unit = scaled(transcription)
    check_point(transcription, began)
    plain = _certificate(transcription, unit, threshold, tol, rigorous)
    if plain.stationary or not plain.feasible or plain.kink_stage is None or not (isinstance(u, Result) and u.success):
        return plain
    # The solve gave its corners slacks. A result has its states, so no rollout goes through loose ones.
    relaxed = (
        _certificate(each, scaled(each), threshold, tol, rigorous) for each in relaxations(transcription, scaled)
    )
    return next((certificate for certificate in relaxed if certificate.stationary), plain)


def _certificate(
    transcription: Transcription, unit: float, threshold: float, tol: float, rigorous: bool
) -> Certificate:
    problem = transcription.problem
    known = transcription.parameters
    values = known.fixed | named(known.shapes(), transcription.passes.point[0, : transcription.layout.free])
    answer = Answer.of(
        transcription, unit, tol, Outline(problem.state_names, problem.control_names, values, tuple(known.free))
    )
    examined = Examination(transcription.passes, unit, tol)
    return certificate_at(answer, examined, threshold, rigorous)


def _forgive_overshoot(controls: Controls, lower: np.ndarray, upper: np.ndarray, tol: float) -> None:
    """Other solvers pass a bound by about their tolerance, but the model must not be called there."""
    u = controls.values
    if (u < lower).any() or (u > upper).any():
        inside = np.clip(u, lower, upper)
        room = np.where(upper - lower < np.inf, upper - lower, 0.0)
        small = np.abs(inside - u) <= 10.0 * tol * np.maximum(np.abs(inside).max(axis=0), room)
        controls.values = np.where(small, inside, u)
