"""Small continuous problems that each try one hard thing, with answers that need no collocation."""

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar

from pantoja import Constraint, Free

from .continuous import Case, equal, rows, vec


def _case(name, optimum, u0=(0.0,), states=None, digits=9, **phase):
    return Case(name, [phase], [np.array(u0, float)], [states], optimum, digits)


def _cart(x, u):
    return [x[1], u[0]]


def regulator():
    """The Riccati equation of x' = u with the cost x² + u² has the solution tanh."""
    return _case(
        "regulator", np.tanh(3), rate=lambda x, u: u, x0=[1], running_cost=lambda x, u: x @ x + u @ u, duration=3
    )


def least_time():
    """Full force, and then full brake, at a time that is no round fraction."""
    rest = equal(lambda x: x, 0, 0)
    phase = dict(rate=_cart, x0=[1, 0.3], duration=Free(1.0), final_cost=lambda x, t: t, final_constraints=rest)
    return _case("least_time", 0.3 + 2 * np.sqrt(1.045), bounds=(-1, 1), **phase)


def least_time_by_constraint():
    """The same, where no clipping keeps the control inside its limit."""
    case = least_time()
    phase = case.phases[0] | dict(bounds=None, constraints=Constraint(lambda x, u: u @ u, upper=1))
    return _case("least_time_by_constraint", case.optimum, **phase)


def least_fuel():
    """Burn, coast and brake: each burn lasts b, where b (3 - b) = 1."""
    phase = dict(rate=_cart, x0=[1, 0], duration=3, running_cost=lambda x, u: abs(u[0]), bounds=(-1, 1))
    return _case("least_fuel", 3 - np.sqrt(5), final_constraints=equal(lambda x: x, 0, 0), **phase)


def many_switches():
    """Swing an oscillator as far as possible: the control is the sign of sin(T - t)."""
    phase = dict(rate=lambda x, u: [x[1], u[0] - x[0]], x0=[0, 0], duration=30, final_cost=lambda x: -x[0])
    return _case("many_switches", -(19 - np.cos(30 - 9 * np.pi)), bounds=(-1, 1), **phase)


def singular_tracking():
    """Catch up with a sine at full speed, and then follow it on a singular arc."""
    meets = brentq(lambda t: 1 - 2 * t - np.sin(t), 0, 1)
    phase = dict(rate=lambda x, u: u, x0=[1], duration=4, running_cost=lambda x, t: (x[0] - np.sin(t)) ** 2)
    return _case(
        "singular_tracking", quad(lambda t: (1 - 2 * t - np.sin(t)) ** 2, 0, meets)[0], bounds=(-2, 2), **phase
    )


def singular_product(sign=1.0):
    """The term x u integrates to a constant, but Radau's quadrature of it errs, with a sign that invites chattering."""
    phase = dict(
        rate=lambda x, u: u, x0=[0.7], duration=2, running_cost=lambda x, u: x[0] ** 2 - 3 * sign * x[0] * u[0]
    )
    optimum = 0.7**3 / 3 + 1.5 * sign * 0.7**2
    return _case("singular_product", optimum, bounds=(-1, 1), final_constraints=equal(lambda x: x, 0), **phase)


def goddard():
    """COPS's rocket: full thrust, a singular arc, and a coast. The published height is 1.01283."""

    def rate(x, u):
        h, v, m = x
        return [v, (u[0] - 310 * v * v * np.exp(-500 * (h - 1))) / m - 1 / h**2, -u[0] / 0.5]

    limits = dict(bounds=(0, 3.5), state_bounds=([1, 0, 0.6], None), final_constraints=equal(lambda x: x[2], 0.6))
    phase = dict(rate=rate, x0=[1, 0, 1], duration=Free(0.2, 0.01), final_cost=lambda x: -x[0])
    return _case("goddard", -1.012835, [1.75], rows([1, 0, 1], [1, 0, 0.6]), 6, **limits, **phase)


def fuller():
    """Infinitely many switches. From rest at 1 the cost is 0.76402; Fuller's feedback gives more digits."""
    xi = np.sqrt((np.sqrt(33) - 1) / 24)
    first = np.sqrt(1 / (0.5 + xi))  # the time of the first switch, and the speed there
    shrink = np.sqrt((0.5 - xi) / (0.5 + xi))
    second = quad(lambda t: (xi * first**2 - first * t + t * t / 2) ** 2, 0, first * (1 + shrink))[0]
    optimum = quad(lambda t: (1 - t * t / 2) ** 2, 0, first)[0] + second / (1 - shrink**5)
    return _case("fuller", optimum, rate=_cart, x0=[1, 0], duration=5, running_cost=lambda x: x[0] ** 2, bounds=(-1, 1))


def speed_limit():
    """Least time with a limit on the speed, which is of first order: the control jumps where the limit is reached."""
    phase = dict(rate=_cart, x0=[0, 0], duration=Free(3.0), final_cost=lambda t: t, bounds=(-1, 1))
    limits = dict(state_bounds=(None, [None, 0.7]), final_constraints=equal(lambda x: x, 2, 0))
    return _case("speed_limit", 2 / 0.7 + 0.7, **limits, **phase)


def pillar():
    """The shortest way round a circle is two tangents and an arc. The control is a unit vector."""
    limits = [Constraint(lambda x: x @ x, lower=1), equal(lambda x, u: u @ u, 1)]
    phase = dict(rate=lambda x, u: u, x0=[-2, 0], duration=Free(5.0), final_cost=lambda t: t, constraints=limits)
    guess = [1, 0], rows([-2, 0], [0, 1.5], [2, 0])
    return _case("pillar", 2 * np.sqrt(3) + np.pi / 3, *guess, final_constraints=equal(lambda x: x, 2, 0), **phase)


def step_in_time():
    """A price that jumps at a time that the solver is not told."""
    phase = dict(
        rate=lambda x, u: u, x0=[0], duration=1, running_cost=lambda x, u, t: (1 if t < 0.37 else 4) * u[0] ** 2
    )
    return _case("step_in_time", 1 / (0.37 + 0.63 / 4), final_constraints=equal(lambda x: x, 1), **phase)


def measured_input():
    """A table of 40 prices, joined by lines. The least cost is the reciprocal of the integral of their reciprocal."""
    times, prices = np.linspace(0, 2, 40), 2 + np.sin(np.arange(40.0) ** 2)
    integral = np.sum(np.diff(times) * np.diff(np.log(prices)) / np.diff(prices))
    phase = dict(
        rate=lambda x, u: u, x0=[0], duration=2, running_cost=lambda x, u, t: np.interp(t, times, prices) * u[0] ** 2
    )
    return _case("measured_input", 1 / integral, final_constraints=equal(lambda x: x, 1), **phase)


def unstable():
    """A rollout grows by e to the 200. The horizon is so long that the algebraic Riccati equation gives the cost."""
    phase = dict(rate=lambda x, u: 5 * x + u, x0=[1], duration=40, running_cost=lambda x, u: x @ x + u @ u)
    return _case("unstable", 5 + np.sqrt(26), **phase)


def fast_actuator():
    """A lag of a microsecond, which is stiff. The Gramian gives the least energy."""
    lag = 1e-6
    phase = dict(rate=lambda x, u: [x[1], (u[0] - x[1]) / lag], x0=[0, 0], duration=1, running_cost=lambda x, u: u @ u)
    return _case("fast_actuator", 1 / (1 - 1.5 * lag), final_constraints=equal(lambda x: x[0], 1), **phase)


def oscillator():
    """Thirty periods, each of which the first mesh misses. The Gramian gives the least energy."""
    A, B = np.array([[0, 1], [-400.0, -0.1]]), np.array([[0], [1.0]])
    blocks = expm(10 * np.block([[-A, B @ B.T], [np.zeros((2, 2)), A.T]]))
    drift = blocks[2:, 2:].T @ vec(1, 0)
    optimum = drift @ np.linalg.solve(blocks[2:, 2:].T @ blocks[:2, 2:], drift)
    phase = dict(rate=lambda x, u: A @ x + B @ u, x0=[1, 0], duration=10, running_cost=lambda x, u: u @ u)
    return _case("oscillator", optimum, final_constraints=equal(lambda x: x, 0, 0), **phase)


def idle_axis():
    """A second axis stays at rest, so its states and its control hold nothing but the solver's noise."""

    def rate(x, u):
        return [u[0], x[2] * np.cos(x[0]), u[1] - u[2]]

    phase = dict(rate=rate, x0=[1, 0, 0], duration=3, running_cost=lambda x, u: x @ x + u[:2] @ u[:2] + u[2])
    return _case("idle_axis", np.tanh(3), [0, 0.3, 0.1], bounds=([-5, -1, 0], [5, 2, None]), **phase)


def odd_units():
    """The regulator in pascals about one atmosphere, over microseconds, with a cost in the billions."""

    def cost(x, u):
        return 1e15 * (((x[0] - 101325) / 10) ** 2 + (u[0] / 1e7) ** 2)

    return _case("odd_units", 1e9 * np.tanh(3), rate=lambda x, u: u, x0=[101335], duration=3e-6, running_cost=cost)


def soft_limit():
    """Moving 1 at a steady speed v in the time 1 / v costs 2 / v + v, and 0.5 (v - 1) / v for breaking the limit."""
    phase = dict(rate=lambda x, u: u, x0=[0], duration=Free(2.0, 0.1), running_cost=lambda x, u: 2 + u[0] ** 2)
    limits = dict(constraints=Constraint(lambda x, u: u, -1, 1, soft=0.5), final_constraints=equal(lambda x: x, 1))
    return _case("soft_limit", 0.5 + 2 * np.sqrt(1.5), [0.5], **limits, **phase)


def best_damper():
    """No control: choose the damping of a stiffening spring. A search over solve_ivp gives the answer."""

    def rate(t, x, damping):
        return [x[1], -x[0] - x[0] ** 3 - damping * x[1]]

    def total(damping):
        found = solve_ivp(
            lambda t, y: [*rate(t, y, damping), y[:2] @ y[:2]], (0, 8), [2, 0, 0], "DOP853", rtol=1e-12, atol=1e-12
        )
        return found.y[2, -1]

    phase = dict(rate=rate, x0=[2, 0], duration=8, running_cost=lambda x: x @ x, parameters={"damping": Free(1.0, 0)})
    return _case("best_damper", minimize_scalar(total, (1, 3)).fun, [], **phase)


def change_of_variables():
    """A cart in micrometres hands its position to a regulator in other units, with one state and two controls.

    Reaching y in one second costs 3 y², and the regulator then costs tanh(2) (1 - y)².
    """
    first = dict(rate=lambda x, u: [x[1], u[0]], x0=[0, 0], duration=1, running_cost=lambda x, u: (u[0] / 1e6) ** 2)
    second = dict(
        rate=lambda x, u: 1e-3 * (u[0] + u[1]) / np.sqrt(2),
        jump=lambda x: 1e-3 * (x[0] / 1e6 - 1),
        duration=2,
        running_cost=lambda x, u: (1e3 * x[0]) ** 2 + u @ u,
    )
    return Case(
        "change_of_variables", [first, second], [vec(1e5), vec(0, 0)], [None, None], 1 / (1 / 3 + 1 / np.tanh(2)), 9
    )


CASES = [
    regulator, least_time, least_time_by_constraint, least_fuel, many_switches, singular_tracking, singular_product,
    goddard, fuller, speed_limit, pillar, step_in_time, measured_input, unstable, fast_actuator, oscillator, idle_axis,
    odd_units, soft_limit, best_damper, change_of_variables,
]  # fmt: skip
