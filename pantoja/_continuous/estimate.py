"""How far an answer on a mesh is from that of the continuous problem, interval by interval.

The model is evaluated between the collocation points. What the rate there has beyond its polynomial is the dynamics'
error. Weighted with the costates it is the cost's, with what the quadrature and the controls' polynomials miss.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .model import Phase
from .radau import LINES, POLYNOMIAL, STEPS
from .sampling import Sampler, Samples
from .scales import Scales
from .trajectory import Duals, Trajectory

_FILTER = 0.1127  # of a step, for which an error is let decay; no round number, which a rate constant might cancel


@dataclass(frozen=True)
class Errors:
    """One entry for each interval of a phase. Those of the cost are absolute, and the others relative."""

    dynamics: np.ndarray  # the largest within the interval
    drift: np.ndarray  # (n, q): what is left at its end, and so adds up
    constraints: np.ndarray
    cost: np.ndarray
    rates: np.ndarray  # (n, s, q), at the points
    rows: np.ndarray  # (n, s, m), at the points


def estimated(
    phase: Phase, sampler: Sampler, path: Trajectory, parameters: Mapping[str, Any], scales: Scales, accuracy: float
) -> tuple[Trajectory, Errors]:
    """The trajectory, with plainer controls where those keep the constraints better; and its errors."""
    errors = _estimate(phase, sampler, path, parameters, scales)
    for shape in (LINES, STEPS) if (scales.controlled & phase.rows.is_hard).any() else ():
        if not (broken := errors.constraints > accuracy).any():
            break
        trial = _estimate(phase, sampler, replace(path, shapes=np.where(broken, shape, 0)), parameters, scales)
        better = broken & (
            np.maximum(trial.dynamics, trial.constraints) < np.maximum(errors.dynamics, errors.constraints)
        )
        path = replace(path, shapes=np.where(better, shape, path.shapes))
        for name, values in vars(trial).items():
            getattr(errors, name)[better] = values[better]
    return path, errors


def _estimate(
    phase: Phase, sampler: Sampler, path: Trajectory, parameters: Mapping[str, Any], scales: Scales
) -> Errors:
    rule, duals, s = path.rule, path.duals, path.rule.s
    assert duals is not None
    x, u = (
        rule.nodes_to_checks @ path.node_states,
        path.bounds.clip(rule.shapes_to_checks[path.shapes] @ path.node_controls),
    )
    # The last column is the interval's start again, with the control that the interval before ended on.
    carried = np.concatenate([u[:1, :1], path.u[:-1, -1:]])
    states = path.state_bounds.clip(np.concatenate([path.x, x, x[:, :1]], axis=1))
    times = path.times(np.concatenate([rule.points, rule.checks, [0.0]]))
    samples = sampler(times, states, np.concatenate([path.u, u, carried], axis=1), parameters)
    _fill_singular_start(samples, s)
    with np.errstate(all="ignore"):
        samples = samples._replace(cost=samples.cost + phase.rows.charges(samples.rows))
        steps, per_state = path.duration * path.widths, _reciprocal(scales.states)
        residuals = _beyond_polynomial(path, samples.rate)
        moves = _decayed(steps[:, None, None] * (rule.check_integrals @ residuals), steps, scales.jacobians)
        outside = path.state_bounds.violation(rule.nodes_to_dense @ path.node_states).max(axis=1)
        broken = _violations(phase, path, samples.rows)
        constraints = np.hstack([outside * per_state, broken * _reciprocal(scales.rows)]).max(axis=1)
        late_switch = steps * rule.points[0] * _gain_by_carrying_on(phase, duals, samples, s)
        cost = steps * np.abs(_missed_lagrangian(phase, path, duals, samples) @ rule.check_integrals[-1])
        cost += late_switch + steps * _gain_off_limits(phase, path, duals, scales)
        inequalities = duals.rows * phase.rows.is_inequality
        cost += _price(path, duals.state_bounds, outside) + _price(path, inequalities, broken)
        found = (np.abs(moves) * per_state).max(axis=(1, 2)), np.abs(moves[:, -1]) * per_state, constraints, cost
    dynamics, drift, constraints, cost = (np.where(np.isnan(part), np.inf, part) for part in found)
    return Errors(dynamics, drift, constraints, cost, samples.rate[:, :s], samples.rows[:, :s])


def _fill_singular_start(samples: Samples, s: int) -> None:
    """A model such as sin(t) / t may have no value at its very start, where the method never needs one."""
    for part in samples:
        for column in s, -1:
            part[0, column] = np.where(np.isfinite(part[0, column]), part[0, column], part[0, s + 1])


def _reciprocal(scales: np.ndarray) -> np.ndarray:
    """What is not zero, where there is no scale, is an error of any size."""
    return 1.0 / np.maximum(scales, 1e-150)


def _beyond_polynomial(path: Trajectory, values: np.ndarray) -> np.ndarray:
    """At the checks. Unlike the residual of the equations, this has none of the solver's own noise."""
    s = path.rule.s
    offsets = values[:, :-1] - values[:, :1]
    return offsets[:, s:] - path.rule.points_to_checks @ offsets[:, :s]


def _decayed(moves: np.ndarray, steps: np.ndarray, jacobians: np.ndarray) -> np.ndarray:
    """In a stiff direction a small error has a large residual, which does not add up. An implicit step undoes it."""
    matrices = np.eye(jacobians.shape[1]) - _FILTER * steps[:, None, None] * jacobians
    try:
        return np.linalg.solve(matrices, moves.swapaxes(1, 2)).swapaxes(1, 2)
    except np.linalg.LinAlgError:  # A vast step has rounded the identity away.
        return moves


def _violations(phase: Phase, path: Trajectory, rows: np.ndarray) -> np.ndarray:
    """(n, m): the most that each hard row is broken by."""
    s, limits = path.rule.s, phase.rows.limits
    is_smooth = (path.shapes == POLYNOMIAL)[:, None]
    checked, between = rows[:, s:-1], path.rule.checks_to_dense @ rows[:, s:-1]
    at_checks = limits.violation(checked).max(axis=1)
    # Where the row is not smooth, a polynomial through the checks overshoots, so it may only add a little to them.
    peaks = np.minimum(limits.violation(between).max(axis=1), np.where(is_smooth, np.inf, 2 * at_checks))
    return np.where(phase.rows.is_hard, peaks, 0.0)


def _equality_prices(phase: Phase, duals: Duals) -> np.ndarray:
    return duals.rows * phase.rows.is_equality


def _missed_lagrangian(phase: Phase, path: Trajectory, duals: Duals, samples: Samples) -> np.ndarray:
    """At the checks: what the Lagrangian's terms have beyond their polynomials."""
    spread = path.rule.points_to_checks
    missed = _beyond_polynomial(path, samples.cost)[..., 0]
    missed += (spread @ duals.costates * _beyond_polynomial(path, samples.rate)).sum(axis=2)
    return missed + (spread @ _equality_prices(phase, duals) * _beyond_polynomial(path, samples.rows)).sum(axis=2)


def _gain_by_carrying_on(phase: Phase, duals: Duals, samples: Samples, s: int) -> np.ndarray:
    """How much lower the Hamiltonian is at an interval's start with the control of the interval before.

    No point lies there, so the discrete problem cannot see a switch that should come a little later.
    """
    change = [part[:, s] - part[:, -1] for part in samples]
    costates, prices = (np.roll(part[:, -1], 1, axis=0) for part in (duals.costates, _equality_prices(phase, duals)))
    return np.maximum((costates * change[0]).sum(axis=1) + change[1][:, 0] + (prices * change[2]).sum(axis=1), 0.0)


def _gain_off_limits(phase: Phase, path: Trajectory, duals: Duals, scales: Scales) -> np.ndarray:
    """Where a limit on the controls is active at every point, its multiplier may still change sign between them."""
    rows = phase.rows.is_inequality & scales.controlled
    movable = path.bounds.lower < path.bounds.upper
    prices = np.concatenate(
        [duals.bounds * (scales.controls * movable), duals.rows * (scales.rows * rows)[:, None]], axis=2
    )
    signs = np.sign(prices[:, :1]) * (np.abs(np.sign(prices).sum(axis=1, keepdims=True)) == path.rule.s)
    wrong = np.maximum(-signs * (path.rule.points_to_checks @ prices), 0.0)
    return wrong.sum(axis=2) @ path.rule.check_integrals[-1]


def _price(path: Trajectory, multipliers: np.ndarray, violations: np.ndarray) -> np.ndarray:
    """What it would cost to undo these violations. The point at an interval's start belongs to the interval before."""
    masses = np.abs(multipliers) * path.weights[..., None]
    masses[-1, -1] = 0.0  # A final constraint may repeat the limit there, and their multipliers are then arbitrary.
    nearby = masses.sum(axis=1)
    nearby[1:] += masses[:-1, -1]
    return (nearby * violations).sum(axis=1)
