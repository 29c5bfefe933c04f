"""Small smooth problems with a constraint, whose origins may lie far away. SciPy's SLSQP referees their successes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from scipy.optimize import minimize

import pantoja

from .cases import ALIKE, Case, case_of

Row = Callable[[Any, Any], Any]

# Each is a function of (y, v), with whether it holds at the end alone and whether it is an equality.
ROWS: dict[str, tuple[Row, bool, bool]] = {
    "inside": (lambda y, v: y @ y, True, False),
    "outside": (lambda y, v: -(y @ y), True, False),
    "circle": (lambda y, v: y @ y, True, True),
    "goal": (lambda y, v: y[0], True, True),
    "mixed": (lambda y, v: y[0] * v[0] + v[0], False, False),
    "wall": (lambda y, v: y[1] + 0.0 * v[0], False, False),
}
AT_AN_INFLECTION = "converged at an inflection"
_WIDE, _CLOSE, _AT_HAND = 0.1, 2e-3, 5e-4  # radii of the referee's searches


@dataclass(frozen=True)
class Constrained:
    case: Case
    row: str
    limit: float
    origins: tuple[np.ndarray, np.ndarray]  # of the states and the controls, in the case's own units
    guess: np.ndarray | None

    def rollout(self, v: np.ndarray) -> np.ndarray:
        states = [self.case.y0]
        for control in v.reshape(self.case.v0.shape):
            states.append(self.case.step(states[-1], control))
        return np.array(states)

    def cost(self, v: np.ndarray) -> float:
        y = self.rollout(v)
        return self.case.running(y[:-1].T, v.reshape(self.case.v0.shape).T).sum() + self.case.final(y[-1])

    def room(self, v: np.ndarray) -> np.ndarray:
        """How far each value is below its limit."""
        (row, is_final, _), y = ROWS[self.row], self.rollout(v)
        values = [row(y[-1], None)] if is_final else map(row, y, v.reshape(self.case.v0.shape))
        return self.limit - np.array(list(values))

    def breach(self, v: np.ndarray) -> float:
        return float(np.abs(self.room(v)).max() if ROWS[self.row][2] else max(0.0, -self.room(v).min()))

    def solve(self, engine: str) -> tuple[pantoja.Result, np.ndarray]:
        """In the user's units. Also gives the controls in the case's own."""
        case, (state, control, unit), (y0, v0) = self.case, self.case.units, self.origins
        row, is_final, is_equality = ROWS[self.row]

        def own(function: Row) -> Row:
            return lambda x, u: function(x / state - y0, u / control - v0)

        function = (lambda x: row(x / state - y0, None)) if is_final else own(row)
        constraint = pantoja.Constraint(function, **{"equals" if is_equality else "upper": self.limit})
        problem = pantoja.Problem(
            own(lambda y, v: state * (case.step(y, v) + y0)),
            state * (case.y0 + y0),
            own(lambda y, v: unit * case.running(y, v)),
            lambda x: unit * case.final(x / state - y0),
            bounds=None if case.limits is None else tuple((limit + v0) * control for limit in case.limits),
            **{"final_constraints" if is_final else "constraints": constraint},
        )
        states = None if self.guess is None else state * (self.guess + y0)
        result = pantoja.solve(problem, (case.v0 + v0) * control, states=states, engine=engine)
        return result, (result.u / control - v0).ravel()


def constrained_case(seed: int) -> Constrained:
    """Some controls are known to keep its limit."""
    group, place = divmod(seed, ALIKE)
    first = next(k for k in count(1000 * ALIKE * group, ALIKE) if case_of(k).is_smooth)
    case, random = case_of(first + place), np.random.default_rng([2, seed])
    v0 = case.v0[:7] + random.choice([0.0, 0.0, 1e-9]) * random.random(case.v0[:7].shape)
    far = random.choice([0.0, 0.0, 30.0, 1000.0])
    origins: Any = tuple(far * random.integers(2) * random.standard_normal(size) for size in (2, v0.shape[1]))
    guess = random.standard_normal((len(v0) + 1, 2)) if random.random() < 0.2 else None
    found = Constrained(replace(case, v0=v0), list(ROWS)[group % len(ROWS)], 0.0, origins, guess)
    known = np.clip(random.uniform(-1, 1, v0.size), *(case.limits or (-1, 1)))
    return replace(found, limit=-found.room(known).min() + 0.02 * (not ROWS[found.row][2]))


def _least_within(problem: Constrained, v: np.ndarray, radius: float) -> float:
    box = np.clip([v - radius, v + radius], *(problem.case.limits or (-np.inf, np.inf)))
    constraint = {"type": "eq" if ROWS[problem.row][2] else "ineq", "fun": problem.room}
    ends = [
        minimize(problem.cost, start, method="SLSQP", bounds=box.T, constraints=constraint, tol=1e-14).x
        for start in np.random.default_rng(0).uniform(*box, (3, len(v)))
    ]
    return min((problem.cost(end) for end in ends if problem.breach(end) < 1e-12), default=np.inf)


def _gains(problem: Constrained, v: np.ndarray) -> tuple[float, float]:
    """Relative to the cost: what the points at hand gain, and what those a little further gain over them."""
    cost = problem.cost(v)
    size = 1.0 + abs(cost)
    if _least_within(problem, v, _WIDE) > cost - 1e-5 * size:
        return 0.0, 0.0
    # Beyond a low ridge there may be a lower valley, and the barrier leaves a trace at any distance.
    at_hand = min(cost, _least_within(problem, v, _AT_HAND))
    return (cost - at_hand) / size, (at_hand - _least_within(problem, v, _CLOSE)) / size


def _judged(problem: Constrained, result: pantoja.Result, v: np.ndarray) -> tuple[str, str | None]:
    """A success's ending, and its fault. One with a way down of third order must have an undecided certificate."""
    cost, stated = problem.cost(v), result.cost / problem.case.units[2]
    leeway = 1e-6 * max(1.0, *np.abs(np.concatenate(problem.origins)))
    if problem.breach(v) > leeway * (1.0 + abs(problem.limit)) or abs(cost - stated) > leeway * (1.0 + abs(cost)):
        return "converged", f"it breaks its limit by {problem.breach(v):.1e}, and costs {cost:.9g} for {stated:.9g}"
    at_hand, further = _gains(problem, v)
    if at_hand <= leeway and further <= 3e-11:
        return "converged", None
    if at_hand <= leeway and result.certificate.positive_definite is None:
        return AT_AN_INFLECTION, None
    return "converged", f"a nearby point gains {at_hand + further:.1e}"


def constrained_trial(seed: int, engine: str = "auto") -> tuple[str, list[str]]:
    return refereed(constrained_case(seed), f"seed {seed}", engine)


def refereed(problem: Constrained, name: str, engine: str = "auto") -> tuple[str, list[str]]:
    """How the solve ended, and all that was wrong."""
    with np.errstate(all="ignore"):
        result, v = problem.solve(engine)
        ending, fault = _judged(problem, result, v) if result.success else (str(result.status), None)
    return ending, [f"{name}, with a constraint: {fault}"] if fault else []
