"""Judges answers and certificates by plain rollouts alone."""

from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are

import pantoja

from .cases import Case

_RADII = 1e-2, 1e-3, 1e-4, 1e-6, 1e-8  # An unstable plant at its bounds makes much of the least.
_VISIBLE = 3e-7  # of the size of the cost's terms
_FLOOR = 1e-2  # for that size, where the cost is all but zero
_STEP = 1e-4  # of the differences
_DENSE = 14  # controls in all, beyond which no Hessian is formed


def costs(case: Case, v: np.ndarray, states: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Of controls (N, p, batch), and the size of their terms. Given `states`, a regulator holds the plant on them."""
    A, B = case.A, case.B
    if states is not None:
        P = solve_discrete_are(A, B, np.eye(2), np.eye(B.shape[1]))
        gain = np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A)
    y, terms = np.repeat(case.y0[:, None], v.shape[2], axis=1), []
    for i, control in enumerate(v):
        control = control if states is None else control - gain @ (y - states[i, :, None])
        control = control if case.limits is None else np.clip(control, *case.limits)
        terms.append(case.running(y, control))
        y = case.step(y, control)
    terms.append(case.final(y))
    return np.sum(terms, axis=0), np.sum(np.abs(terms), axis=0)


def way_down(case: Case, v: np.ndarray, states: np.ndarray | None, own: float = np.inf) -> float:
    """The most that any of some thousand nearby points gains, relative to the cost's size.

    `own` is the cost along the given states. Where those are huge, the regulator's rounding makes a rollout dearer.
    """
    random, (stages, p) = np.random.default_rng(0), v.shape
    lone = np.eye(v.size)[:, :40].reshape(stages, p, -1)
    steady = np.broadcast_to(random.standard_normal((p, 20)), (stages, p, 20))
    sparse = random.standard_normal((stages, p, 100)) * (random.random((stages, 1, 100)) < 2 / stages)
    directions = np.concatenate([lone, steady, sparse, random.standard_normal((stages, p, 40))], axis=2)
    directions /= np.maximum(np.abs(directions).max(axis=(0, 1)), 1e-9)
    moves = [sign * radius * directions for radius in _RADII for sign in (1, -1)]
    found, sizes = costs(case, v[..., None] + np.concatenate([0.0 * directions[..., :1], *moves], axis=2), states)
    gains = (min(found[0], own) - found[1:]).reshape(len(_RADII), 2, -1)
    # Beyond a low ridge there may be a lower valley. A way down does not climb first.
    climbs = np.minimum.accumulate(gains[::-1], axis=0)[::-1] < -1e-13 * (sizes[0] + _FLOOR)
    return float(np.nanmax(np.where(climbs, 0.0, gains)) / max(sizes[0], _FLOOR))


def fault_of_answer(case: Case, result: pantoja.Result) -> str | None:
    state, control, unit = case.units
    v, states = result.u / control, result.x / state if len(result.u) > _DENSE else None
    if states is not None:
        drift = states[1:].T - case.step(states[:-1].T, v.T)
        if np.abs(drift).max() > 1e-6 * max(_FLOOR, np.abs(states).max()):
            return "its states break the dynamics"
        total = np.sum(case.running(states[:-1].T, v.T)) + case.final(states[-1])
    else:
        total = costs(case, v[..., None])[0][0]
    if abs(total - result.cost / unit) > 1e-6 * max(abs(total), 1.0):
        return f"its cost is {total:.9g}, and not {result.cost / unit:.9g}"
    # A plant that its bounds cannot hold leaves any rollout, and there is nothing to compare with.
    followed = states is None or abs(costs(case, v[..., None], states)[0][0] - total) <= 1e-7 * max(abs(total), _FLOOR)
    gain = way_down(case, v, states, np.inf if states is None else total) if followed else 0.0
    return f"a nearby point gains {gain:.1e}" if gain > _VISIBLE else None


def fault_of_certificate(case: Case, u: np.ndarray, certificate: pantoja.Certificate) -> str | None:
    v, is_short = u / case.units[1], len(u) <= _DENSE
    if is_short and "Strict local minimum" in str(certificate) and (gain := way_down(case, v, None)) > _VISIBLE:
        return f"it is called a minimum, but a nearby point gains {gain:.1e}"
    if not case.is_smooth or v.size > _DENSE or certificate.positive_definite is None:
        return None
    H, noise = _hessian(case, v)
    if certificate.positive_definite:
        lower, upper = case.limits or (-np.inf, np.inf)
        free = ((v > lower + 1e-3) & (v < upper - 1e-3)).ravel()
        least = np.linalg.eigvalsh(H[np.ix_(free, free)]).min(initial=np.inf)
        return f"it is called definite, but has an eigenvalue of {least:.1e}" if least < -noise else None
    direction = (certificate.direction / case.units[1]).ravel()
    curvature = direction @ H @ direction / (direction @ direction)
    return f"its direction has a curvature of {curvature:.1e}" if curvature > noise else None


def _hessian(case: Case, v: np.ndarray) -> tuple[np.ndarray, float]:
    """By differences, which ignore the bounds; and their error."""
    unit: Any = _STEP * np.eye(v.size)
    corners = [a * unit[:, :, None] + b * unit[:, None, :] for a, b in ((1, 1), (-1, -1), (1, -1), (-1, 1))]
    points = v[..., None] + np.stack(corners, axis=1).reshape(*v.shape, -1)
    found, sizes = costs(Case(**vars(case) | {"limits": None}), points)
    H = np.tensordot([1, 1, -1, -1], found.reshape(4, v.size, v.size), 1) / (4 * _STEP**2)
    return H, 1e-6 * (1.0 + sizes.max()) + 1e-5 * np.abs(H).max()
