"""Control problems with constraints, state guesses and free parameters, as plain NumPy.

    minimise  sum_{i<N} cost(x_i, u_i, i) + final(x_N),   x_{i+1} = step(x_i, u_i, i)

TASKS and INFEASIBLE list builders, each of which returns a Task of its own name. The answers in KNOWN are
for the default number of stages. Controls are constant over a stage, unless a docstring says otherwise.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import pantoja
from pantoja._plants import _cartpole_rate, _quadrotor_rate

INF = np.inf
KNOWN = json.loads((Path(__file__).parent / "data" / "constrained.json").read_text())


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """Limits broadcast, are infinite where there is none, and make an equality where lo == hi.

    With `free`, every function takes the parameters p as one more last argument, and x0 may be a function x0(p).
    """

    name: str
    step: Callable  # (x, u, i) -> the next state
    x0: np.ndarray | Callable
    cost: Callable | None = None  # (x, u, i)
    final: Callable | None = None  # (x)
    u0: np.ndarray  # (N, controls)
    x_guess: np.ndarray | None = None  # (N + 1, states); it need obey neither the dynamics, nor x0, nor any limit
    bounds: tuple | None = None  # (lo, hi) on u_0 .. u_{N-1}
    state_bounds: tuple | None = None  # (lo, hi) on x_1 .. x_N
    path: list = field(default_factory=list)  # (f(x, u, i), lo, hi) at stages 0 .. N-1
    terminal: list = field(default_factory=list)  # (f(x), lo, hi) at x_N
    free: tuple | None = None  # (guess, lo, hi)


def rk4(rate, x, u, h):
    k1 = rate(x, u)
    k2 = rate(x + h / 2 * k1, u)
    k3 = rate(x + h / 2 * k2, u)
    k4 = rate(x + h * k3, u)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def vec(*values):
    return np.array(values, float)


def equal(f, *values):
    return f, vec(*values), vec(*values)


def coast(x, u, h):
    """The exact step of a double integrator."""
    return np.array([x[0] + h * x[1] + h * h / 2 * u[0], x[1] + h * u[0]])


def bryson_denham(N=300, limit=1 / 9):
    """Bryson and Ho, section 3.11: turn a mass round short of a wall, at a cost of 4 / (9 limit).
    The bound is of second order, so its multipliers are spikes at the two junctions and nearly zero between them."""
    h = 1 / N
    return Task(
        name="bryson_denham",
        step=lambda x, u, i: coast(x, u, h),
        x0=vec(0, 1),
        cost=lambda x, u, i: h / 2 * u[0] ** 2,
        u0=np.zeros((N, 1)),
        state_bounds=(-INF, vec(limit, INF)),
        terminal=[equal(lambda x: x, 0, -1)],
    )


def van_der_pol(N=200):
    """Vassiliadis, Sargent and Pantelides (1994): velocity at least -0.4, with the cost as a third state.
    A control bound and a first-order state bound take turns, and the start violates the latter."""

    def rate(x, u):
        v, q = x[0], x[1]
        return np.array([(1 - q * q) * v - q + u[0], v, v * v + q * q + u[0] ** 2])

    return Task(
        name="van_der_pol",
        step=lambda x, u, i: rk4(rate, x, u, 5 / N),
        x0=vec(0, 1, 0),
        final=lambda x: x[2],
        u0=np.zeros((N, 1)),
        bounds=(-0.3, 1.0),
        state_bounds=(vec(-0.4, -INF, -INF), INF),
    )


def optcdeg2(N=400):
    """CUTEst OPTCDEG2, from its own start: bring a spring with quadratic drag to rest under a speed limit.
    The control is not charged, so it is bang-bang off the state bound."""
    h = 20 / N
    guess = np.zeros((N + 1, 2))
    guess[0, 0], guess[1:N, 1] = 10, -1
    return Task(
        name="optcdeg2",
        step=lambda x, u, i: x + h * np.array([x[1], u[0] - 0.02 * x[0] - 0.05 * x[1] ** 2]),
        x0=vec(10, 0),
        cost=lambda x, u, i: h / 2 * x[0] ** 2,
        final=lambda x: h / 2 * x[0] ** 2,
        u0=np.zeros((N, 1)),
        x_guess=guess,
        bounds=(-0.2, 0.2),
        state_bounds=(vec(-INF, -1), INF),
        terminal=[equal(lambda x: x[1:], 0)],
    )


def hanging_chain(N=200):
    """COPS: a chain of length 4 between heights 1 and 3, here of straight links. State: height, length so far.
    Isoperimetric: all the curvature of the problem comes through the multiplier of the length."""
    h, t = 1 / N, np.linspace(0, 1, N + 1)
    return Task(
        name="hanging_chain",
        step=lambda x, u, i: x + h * np.array([u[0], np.sqrt(1 + u[0] ** 2)]),
        x0=vec(1, 0),
        cost=lambda x, u, i: h * (x[0] + h / 2 * u[0]) * np.sqrt(1 + u[0] ** 2),
        u0=8 * (t[:-1, None] + h / 2) - 2,
        terminal=[equal(lambda x: x, 3, 4)],
    )


def minimum_time(N=100):
    """Pontryagin's double integrator, from rest at 1 to rest at 0 in time p = 2.
    Every control ends on a bound, so more constraints are active than there are unknowns."""
    return Task(
        name="minimum_time",
        step=lambda x, u, i, p: coast(x, u, p[0] / N),
        x0=vec(1, 0),
        final=lambda x, p: p[0],
        u0=np.zeros((N, 1)),
        bounds=(-1.0, 1.0),
        terminal=[equal(lambda x, p: x, 0, 0)],
        free=(vec(1), vec(0.01), vec(INF)),
    )


def brachistochrone(N=100):
    """Johann Bernoulli's slide, 10 m across and 5 m down. State: across, down, speed. Control: angle from the vertical.
    The time is free, the cost is linear, and the bead starts at rest."""

    def rate(x, u):
        return np.array([x[2] * np.sin(u[0]), x[2] * np.cos(u[0]), 9.80665 * np.cos(u[0])])

    return Task(
        name="brachistochrone",
        step=lambda x, u, i, p: rk4(rate, x, u, p[0] / N),
        x0=np.zeros(3),
        final=lambda x, p: p[0],
        u0=np.full((N, 1), 0.5),
        bounds=(0.0, np.pi),
        terminal=[equal(lambda x, p: x[:2], 10, 5)],
        free=(vec(1), vec(0.1), vec(10)),
    )


def goddard(N=400):
    """COPS, from its own start: Goddard's rocket climbs as high as it can. State: radius, speed, mass. Free time.
    A singular arc; then a coast on which the thrust's bound, the mass's bound and the final mass all say the same."""

    def rate(x, u):
        r, v, m = x
        return np.array([v, (u[0] - 310 * v * v * np.exp(500 * (1 - r))) / m - 1 / (r * r), -2 * u[0]])

    t = np.linspace(0, 1, N + 1)
    return Task(
        name="goddard",
        step=lambda x, u, i, p: rk4(rate, x, u, p[0] / N),
        x0=vec(1, 0, 1),
        final=lambda x, p: -x[0],
        u0=np.full((N, 1), 1.75),
        x_guess=np.column_stack([np.ones(N + 1), t * (1 - t), 1 - 0.4 * t]),
        bounds=(0.0, 3.5),
        state_bounds=(vec(1, 0, 0.6), vec(INF, INF, 1)),
        terminal=[equal(lambda x, p: x[2:], 0.6)],
        free=(vec(1), vec(0), vec(INF)),
    )


def orbit_raising(N=200):
    """Bryson and Ho, section 2.5: the widest circular orbit in a fixed time. State: radius, two velocities, mass.
    The thrust's direction is a unit vector, which makes a nonconvex path equality; the final condition is nonlinear."""

    def rate(x, u):
        r, out, along, m = x
        return np.array(
            [out, (along * along - 1 / r) / r + 0.1405 * u[0] / m, 0.1405 * u[1] / m - out * along / r, -0.0749]
        )

    return Task(
        name="orbit_raising",
        step=lambda x, u, i: rk4(rate, x, u, 3.32 / N),
        x0=vec(1, 0, 1, 1),
        final=lambda x: -x[0],
        u0=np.tile(vec(0, 1), (N, 1)),
        path=[equal(lambda x, u, i: np.array([u @ u]), 1)],
        terminal=[equal(lambda x: np.array([x[1], x[0] * x[2] ** 2]), 0, 1)],
    )


def cartpole_track(N=100):
    """The cart-pole of plants.py swings exactly upright in 2.5 s, on a track of ±0.4 m, with a force within ±12 N.
    It starts hanging at rest, far from the final equality; there are several local minima."""
    h = 2.5 / N
    return Task(
        name="cartpole_track",
        step=lambda x, u, i: rk4(_cartpole_rate, x, u, h),
        x0=np.zeros(4),
        cost=lambda x, u, i: h * u[0] ** 2,
        u0=np.zeros((N, 1)),
        bounds=(-12.0, 12.0),
        state_bounds=(-vec(0.4, INF, INF, INF), vec(0.4, INF, INF, INF)),
        terminal=[equal(lambda x: x, 0, np.pi, 0, 0)],
    )


def quadrotor_obstacles(N=100):
    """The quadrotor of plants.py flies 6 m past three pillars, and stops.
    The pillars are nonconvex constraints, the guess goes through all three, and each way round is a local minimum."""
    h, start = 5 / N, vec(-6, *[0] * 11)
    east, north, radius = vec(-4.5, -3, -1.5), vec(0.15, -0.2, 0.1), vec(0.5, 0.6, 0.4)
    return Task(
        name="quadrotor_obstacles",
        step=lambda x, u, i: rk4(_quadrotor_rate, x, u, h),
        x0=start,
        cost=lambda x, u, i: h * (0.1 * (x[3:] @ x[3:]) + 0.1 * (u @ u)),
        u0=np.zeros((N, 4)),
        x_guess=np.linspace(start, np.zeros(12), N + 1),
        bounds=(-4.0, 4.0),
        path=[(lambda x, u, i: (x[0] - east) ** 2 + (x[1] - north) ** 2, radius**2, INF)],
        terminal=[equal(lambda x: x, *[0] * 12)],
    )


def runaway(N=400):
    """An inverted Duffing spring, q'' = 25 q + q^3 + u, follows a sine for 20 s, after Bock's case for multiple
    shooting.
    Errors grow by e^100, so even the optimal controls overflow when rolled out in doubles: it needs the states."""
    h = 20 / N
    t = h * np.arange(N + 1)
    wanted = np.sin(t)

    def rate(x, u):
        return np.array([x[1], 25 * x[0] + x[0] ** 3 + u[0]])

    return Task(
        name="runaway",
        step=lambda x, u, i: rk4(rate, x, u, h),
        x0=vec(0.5, 0),
        cost=lambda x, u, i: h * ((x[0] - wanted[i]) ** 2 + 1e-4 * u[0] ** 2),
        u0=np.zeros((N, 1)),
        x_guess=np.column_stack([wanted, np.cos(t)]),
        bounds=(-22.0, 22.0),
        terminal=[equal(lambda x: x, 0, 0)],
    )


def hypersensitive(N=1000):
    """Rao and Mease (1999): x' = u - x^3 from 1 to 1.5 in 40 s, charged x^2 + u^2.
    Two thin boundary layers with nothing between them; the end barely feels the early controls."""

    def both(x, u):
        """The next state, and the stage's cost."""
        return rk4(lambda y, u: np.array([u[0] - y[0] ** 3, y[0] ** 2 + u[0] ** 2]), np.array([x[0], 0.0]), u, 40 / N)

    return Task(
        name="hypersensitive",
        step=lambda x, u, i: both(x, u)[:1],
        x0=vec(1),
        cost=lambda x, u, i: both(x, u)[1],
        u0=np.zeros((N, 1)),
        terminal=[equal(lambda x: x, 1.5)],
    )


def mass_chain(N=60, balls=4):
    """After Wirsching, Bock and Diehl (2006): calm a shaken chain of springs by moving its end, beside a wall.
    6 balls + 3 = 27 states (positions, the end's position, velocities), with the wall a bound on five of them."""
    h, mass, slack, n = 0.1, 0.033, 0.033, 3 * balls  # the springs' stiffness is 1

    def rate(x, u):
        links = (x[: n + 3] - np.concatenate([np.zeros(3), x[:n]])).reshape(-1, 3)
        pull = links * (1 - slack / np.sqrt(np.sum(links * links, axis=1, keepdims=True)))
        return np.concatenate([x[n + 3 :], u, ((pull[1:] - pull[:-1]) / mass - vec(0, 0, 9.81)).ravel()])

    # At rest every link has the same level tension, 0.15, and each ball adds its weight to the vertical one.
    pull = np.array([[0.15, 0, 9.81 * mass * (k - balls / 2)] for k in range(balls + 1)])
    links = pull * (1 + slack / np.linalg.norm(pull, axis=1, keepdims=True))
    start = rest = np.concatenate([np.cumsum(links, axis=0).ravel(), np.zeros(n)])
    for _ in range(5):
        start = rk4(rate, start, vec(-1, 1, 1), h)
    wall = np.full(2 * n + 3, -INF)
    wall[1 : n + 3 : 3] = -0.05

    def miss(x):
        return 25 * np.sum((x[n : n + 3] - rest[n : n + 3]) ** 2) + x[n + 3 :] @ x[n + 3 :]

    return Task(
        name="mass_chain",
        step=lambda x, u, i: rk4(rate, x, u, h),
        x0=start,
        cost=lambda x, u, i: h * (miss(x) + 0.01 * (u @ u)),
        final=miss,
        u0=np.zeros((N, 3)),
        bounds=(-1.0, 1.0),
        state_bounds=(wall, INF),
    )


def battery(N=672):
    """A site's 40 kWh battery over a week of quarter hours. Controls: charging and discharging power, in kW.
    A linear program, so the Hessian is zero; the grid takes no exports, and cannot meet the peak load alone."""
    h, noise = 0.25, np.random.RandomState(1).standard_normal((2, N))
    day = 2 * np.pi * h * np.arange(N) / 24
    price = 0.2 - 0.06 * np.cos(day - 0.6) - 0.05 * np.cos(2 * day - 1) + 0.015 * noise[0]
    load = 9 - 5 * np.cos(day - 0.5) + 0.7 * noise[1]

    def bought(x, u, i):
        return load[i] + u[:1] - u[1:]

    return Task(
        name="battery",
        step=lambda x, u, i: 0.9999 * x + h * (0.95 * u[0] - u[1] / 0.95),
        x0=vec(20),
        cost=lambda x, u, i: h * price[i] * bought(x, u, i)[0],
        u0=np.zeros((N, 2)),
        bounds=(0.0, 10.0),
        state_bounds=(4.0, 40.0),
        path=[(bought, 0.0, 13.0)],
        terminal=[(lambda x: x, 20.0, INF)],
    )


def epidemic(N=365, beds=0.025):
    """Kermack and McKendrick's SIR model, by days: cut contacts as little as keeps the infected share within `beds`.
    The start is twelve times over the limit, the state spans decades, and herd immunity is a final inequality."""

    def rate(x, u):
        caught = 0.3 * (1 - u[0]) * x[0] * x[1]
        return np.array([-caught, caught - 0.1 * x[1]])

    return Task(
        name="epidemic",
        step=lambda x, u, i: rk4(rate, x, u, 365 / N),
        x0=vec(1 - 1e-4, 1e-4),
        cost=lambda x, u, i: 365 / N * u[0] ** 2,
        u0=np.zeros((N, 1)),
        bounds=(0.0, 0.8),
        state_bounds=(0.0, vec(INF, beds)),
        terminal=[(lambda x: x[:1], -INF, 1 / 3)],
    )


def shuttle(N=200):
    """Betts, Practical Methods for Optimal Control, section 6.1: the greatest cross-range under a heating limit, free
    time.
    In SI units and unscaled: heating of 8e5 W/m^2 and a height of 8e4 m stand next to angles of 1e-3 rad."""
    foot, slug, degree, btu = 0.3048, 14.59390294, np.pi / 180, 11356.5267  # btu: one BTU / ft^2 / s in W / m^2
    mass, area, earth, mu = 203000 / 32.174 * slug, 2690 * foot**2, 20902900 * foot, 1.4076539e16 * foot**3

    def density(height):
        return 0.002378 * slug / foot**3 * np.exp(-height / (23800 * foot))

    def rate(x, u):
        """State: height, latitude, speed, climb angle, heading. Control: angles of attack and bank."""
        height, latitude, v, climb, heading = x
        r, a, push = earth + height, u[0] / degree, density(height) * v * v * area / (2 * mass)
        lift, drag = push * (0.029244 * a - 0.20704), push * (0.07854 + a * (0.621408e-3 * a - 0.61592e-2))
        g, s, c = mu / (r * r), np.sin(climb), np.cos(climb)
        return np.array(
            [
                v * s,
                v / r * c * np.cos(heading),
                -drag - g * s,
                lift * np.cos(u[1]) / v + c * (v / r - g / v),
                lift * np.sin(u[1]) / (v * c) + v / r * c * np.sin(heading) * np.sin(latitude) / np.cos(latitude),
            ]
        )

    def heating(x, u, i, p):
        a = u[0] / degree
        shape = 1.0672181 + a * (-0.19213774e-1 + a * (0.21286289e-3 - 0.10117249e-5 * a))
        return np.array([btu * 17700 * shape * np.sqrt(density(x[0]) * foot**3 / slug) * (1e-4 * x[2] / foot) ** 3.07])

    start = vec(260000 * foot, 0, 25600 * foot, -degree, 90 * degree)
    end = vec(80000 * foot, 0, 2500 * foot, -5 * degree, 90 * degree)
    return Task(
        name="shuttle",
        step=lambda x, u, i, p: rk4(rate, x, u, p[0] / N),
        x0=start,
        final=lambda x, p: -x[1],
        u0=np.tile(degree * vec(20, -45), (N, 1)),
        x_guess=np.linspace(start, end, N + 1),
        bounds=(degree * vec(-90, -89), degree * vec(90, 1)),
        state_bounds=(vec(0, -89 * degree, 1, -89 * degree, -INF), vec(INF, 89 * degree, INF, 89 * degree, INF)),
        path=[(heating, -INF, 70 * btu)],
        terminal=[equal(lambda x, p: x[[0, 2, 3]], *end[[0, 2, 3]])],
        free=(vec(2000), vec(100), vec(4000)),
    )


def redundant_tanks(N=50):
    """Four tanks in a ring, joined by pipes and pumps, are brought to given levels; a least-norm problem.
    The Jacobian lacks rank: the water is conserved, so one final level is implied, and a path equality is given
    twice."""
    h = 2 / N
    ring = np.roll(np.eye(4), 1, axis=0) - np.eye(4)
    return Task(
        name="redundant_tanks",
        step=lambda x, u, i: x + h * (ring @ (u - 0.3 * (ring.T @ x))),
        x0=vec(4, 3, 2, 1),
        cost=lambda x, u, i: h * (u @ u),
        u0=np.zeros((N, 4)),
        path=[equal(lambda x, u, i: u[:1] + u[2:3], 0.5), equal(lambda x, u, i: 2 * u[:1] + 2 * u[2:3], 1)],
        terminal=[equal(lambda x: x, 1, 2, 4, 3)],
    )


def periodic_cruise(N=100):
    """Speyer and Evans (1984): a cycle whose mean cost beats standing still. p: the state it starts and ends in, the
    period.
    Standing still is stationary too. The first speed is fixed at 0 (lo == hi), or any shift in time would do as
    well."""

    def cost(x, u, i, p):
        q, v = coast(x, u, p[2] / (2 * N))
        return (q * q / 2 + v**4 / 4 - v * v / 2 + 0.05 * u[0] ** 2) / N

    return Task(
        name="periodic_cruise",
        step=lambda x, u, i, p: coast(x, u, p[2] / N),
        x0=lambda p: p[:2],
        cost=cost,
        u0=-np.cos(2 * np.pi * (np.arange(N)[:, None] + 0.5) / N),
        terminal=[equal(lambda x, p: x - p[:2], 0, 0)],
        free=(vec(0.5, 0, 4), vec(-INF, 0, 1), vec(INF, 0, 6)),
    )


def lotka_volterra(N=200):
    """Fit Lotka and Volterra's four rates and the initial state to noisy counts, which are also the guess (Bock, 1981).
    There are no controls at all, and over four cycles the rolled-out fit has false minima."""

    def step(x, u, i, p):
        return rk4(lambda x, u: np.array([x[0] * (p[0] - p[1] * x[1]), x[1] * (p[3] * x[0] - p[2])]), x, u, 25 / N)

    truth = vec(1.1, 0.4, 0.9, 0.3, 6, 2)
    counts = [truth[4:]]
    for i in range(N):
        counts.append(step(counts[-1], None, i, truth))
    counts = np.array(counts) + 0.2 * np.random.RandomState(2).standard_normal((N + 1, 2))
    return Task(
        name="lotka_volterra",
        step=step,
        x0=lambda p: p[4:],
        cost=lambda x, u, i, p: np.sum((x - counts[i]) ** 2),
        final=lambda x, p: np.sum((x - counts[N]) ** 2),
        u0=np.zeros((N, 0)),
        x_guess=counts,
        free=(vec(0.5, 0.5, 0.5, 0.5, *counts[0]), np.zeros(6), np.full(6, INF)),
    )


def out_of_reach(N=50):
    """A double integrator with |u| <= 1 must go from rest to rest 0.3 away in one second. It can go 0.25."""
    return Task(
        name="out_of_reach",
        step=lambda x, u, i: coast(x, u, 1 / N),
        x0=np.zeros(2),
        cost=lambda x, u, i: u[0] ** 2 / N,
        u0=np.zeros((N, 1)),
        bounds=(-1.0, 1.0),
        terminal=[equal(lambda x: x, 0.3, 0)],
    )


def contradiction(N=100):
    """A point must stay in the unit disc, and ahead of a moving line that leaves the disc after stage 70 of 100."""
    return Task(
        name="contradiction",
        step=lambda x, u, i: x + u / N,
        x0=np.zeros(2),
        cost=lambda x, u, i: u @ u / N,
        u0=np.zeros((N, 2)),
        path=[
            (lambda x, u, i: np.array([x @ x]), -INF, 1.0),
            (lambda x, u, i: np.array([x[0] + x[1] - 3 * i / N]), -0.7, INF),
        ],
    )


def doomed_start(N=50):
    """A mass starts inside its bound of 1, but so fast that it is at 1.045 or beyond at stage 1. Later stages can
    comply."""
    return Task(
        name="doomed_start",
        step=lambda x, u, i: coast(x, u, 0.1),
        x0=vec(0.995, 1),
        cost=lambda x, u, i: 0.1 * (x @ x + 0.1 * u[0] ** 2),
        u0=np.zeros((N, 1)),
        bounds=(-10.0, 10.0),
        state_bounds=(-INF, vec(1, INF)),
    )


TASKS = [
    bryson_denham,
    van_der_pol,
    optcdeg2,
    hanging_chain,
    minimum_time,
    brachistochrone,
    goddard,
    orbit_raising,
    cartpole_track,
    quadrotor_obstacles,
    runaway,
    hypersensitive,
    mass_chain,
    battery,
    epidemic,
    shuttle,
    redundant_tanks,
    periodic_cruise,
    lotka_volterra,
]
INFEASIBLE = [out_of_reach, contradiction, doomed_start]


def as_problem(task):
    return pantoja.Problem(
        task.step,
        task.x0,
        task.cost,
        task.final,
        bounds=task.bounds,
        state_bounds=task.state_bounds,
        constraints=[pantoja.Constraint(*limit) for limit in task.path],
        final_constraints=[pantoja.Constraint(*limit) for limit in task.terminal],
        parameters=task.free and {"p": pantoja.Free(*task.free)},
    )
