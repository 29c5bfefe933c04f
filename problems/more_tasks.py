"""Further constrained problems, several from the COPS collection, many with poor starts."""

import dataclasses

import numpy as np

from problems.tasks import INF, Task, equal, rk4, vec


def robot_arm(N=100):
    L = 5.0

    def rate(x, u):
        rho, phi = x[0], x[2]
        inertia = ((L - rho) ** 3 + rho**3) / 3
        return np.array([x[3], x[4], x[5], u[0] / L, u[1] / (inertia * np.sin(phi) ** 2), u[2] / inertia])

    t = np.linspace(0, 1, N + 1)
    g = np.zeros((N + 1, 6))
    g[:, 0] = 4.5
    g[:, 1] = 2 * np.pi / 3 * t**2
    g[:, 2] = np.pi / 4
    g[:, 4] = 4 * np.pi / 3 * t
    return Task(
        name="robot_arm",
        step=lambda x, u, i, p: rk4(rate, x, u, p[0] / N),
        x0=vec(4.5, 0, np.pi / 4, 0, 0, 0),
        final=lambda x, p: p[0],
        u0=np.zeros((N, 3)),
        x_guess=g,
        bounds=(-1.0, 1.0),
        state_bounds=(vec(0, -np.pi, 0, -INF, -INF, -INF), vec(L, np.pi, np.pi, INF, INF, INF)),
        terminal=[equal(lambda x, p: x, 4.5, 2 * np.pi / 3, np.pi / 4, 0, 0, 0)],
        free=(vec(1), vec(0), vec(INF)),
    )


def steering(N=100):
    def rate(x, u):
        return np.array([x[2], x[3], 100 * np.cos(u[0]), 100 * np.sin(u[0])])

    t = np.linspace(0, 1, N + 1)
    g = np.zeros((N + 1, 4))
    g[:, 1] = 5 * t
    g[:, 2] = 45 * t
    return Task(
        name="steering",
        step=lambda x, u, i, p: rk4(rate, x, u, p[0] / N),
        x0=np.zeros(4),
        final=lambda x, p: p[0],
        u0=np.zeros((N, 1)),
        x_guess=g,
        bounds=(-np.pi / 2, np.pi / 2),
        terminal=[equal(lambda x, p: x[1:], 5, 45, 0)],
        free=(vec(1), vec(0), vec(INF)),
    )


def catalyst(N=100):
    def rate(x, u):
        return np.array([u[0] * (10 * x[1] - x[0]), u[0] * (x[0] - 10 * x[1]) - (1 - u[0]) * x[1]])

    return Task(
        name="catalyst",
        step=lambda x, u, i: rk4(rate, x, u, 1 / N),
        x0=vec(1, 0),
        final=lambda x: x[0] + x[1] - 1,
        u0=np.zeros((N, 1)),
        x_guess=np.tile(vec(1, 0), (N + 1, 1)),
        bounds=(0.0, 1.0),
    )


def glider(N=100):
    def rate(x, u):
        X = (x[0] / 100 - 2.5) ** 2
        w = x[3] - 2.5 * (1 - X) * np.exp(-X)
        v = np.sqrt(x[2] ** 2 + w**2)
        q = 0.5 * 1.13 * 14 * v * v
        D = (0.034 + 0.069662 * u[0] ** 2) * q
        L = u[0] * q
        return np.array([x[2], x[3], (-L * w / v - D * x[2] / v) / 100, (L * x[2] / v - D * w / v) / 100 - 9.81])

    t = np.linspace(0, 1, N + 1)
    g = np.column_stack([1250 * t, 1000 - 100 * t, 13.23 + 0 * t, -1.288 + 0 * t])
    return Task(
        name="glider",
        step=lambda x, u, i, p: rk4(rate, x, u, p[0] / N),
        x0=g[0],
        final=lambda x, p: -x[0],
        u0=np.full((N, 1), 0.7),
        x_guess=g,
        bounds=(0.0, 1.4),
        state_bounds=(vec(0, -INF, 0, -INF), INF),
        terminal=[equal(lambda x, p: x[1:], 900, 13.23, -1.288)],
        free=(vec(100), vec(1), vec(200)),
    )


def moon(N=100):
    def rate(x, u):
        return np.array([x[1], -1.62 + u[0] / x[2], -u[0] / 3000])

    return Task(
        name="moon",
        step=lambda x, u, i, p: rk4(rate, x, u, p[0] / N),
        x0=vec(2000, -60, 15000),
        final=lambda x, p: -x[2],
        u0=np.full((N, 1), 1e4),
        bounds=(0.0, 45000.0),
        state_bounds=(vec(0, -INF, 8000), INF),
        terminal=[equal(lambda x, p: x[:2], 0, 0)],
        free=(vec(30), vec(1), vec(200)),
    )


def parking(N=80):
    def rate(x, u):
        return np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), x[3] * np.tan(u[1]) / 2.7, u[0]])

    return Task(
        name="parking",
        step=lambda x, u, i: rk4(rate, x, u, 15 / N),
        x0=np.zeros(4),
        cost=lambda x, u, i: 15 / N * (u @ u),
        u0=np.zeros((N, 2)),
        bounds=(-vec(1, 0.6), vec(1, 0.6)),
        state_bounds=(-vec(INF, INF, INF, 2), vec(INF, INF, INF, 2)),
        terminal=[equal(lambda x: x, -3, 2.5, 0, 0)],
    )


def unicycle(N=60):
    def rate(x, u):
        return np.array([u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]])

    return Task(
        name="unicycle",
        step=lambda x, u, i, p: rk4(rate, x, u, p[0] / N),
        x0=np.zeros(3),
        final=lambda x, p: p[0],
        u0=np.tile(vec(0.5, 0), (N, 1)),
        bounds=(vec(0, -1), vec(1, 1)),
        path=[(lambda x, u, i, p: np.array([np.hypot(x[0] - 3, x[1] - 2.7)]), 1.5, INF)],
        terminal=[equal(lambda x, p: x[:2], 6, 6)],
        free=(vec(5), vec(0.1), vec(INF)),
    )


def pendulum(N=60):
    return Task(
        name="pendulum",
        step=lambda x, u, i: x + 0.05 * np.array([x[1], u[0] - 9.81 * np.sin(x[0])]),
        x0=np.zeros(2),
        cost=lambda x, u, i: 0.01 * u @ u,
        u0=np.zeros((N, 1)),
        bounds=(-5.0, 5.0),
        state_bounds=(vec(-INF, -6.5), vec(INF, 6.5)),
        terminal=[equal(lambda x: x, np.pi, 0)],
    )


def reactor(N=100):
    def rate(x, u):
        k1 = 4000 * np.exp(-2500 / u[0])
        k2 = 620000 * np.exp(-5000 / u[0])
        return np.array([-k1 * x[0] ** 2, k1 * x[0] ** 2 - k2 * x[1]])

    return Task(
        name="reactor",
        step=lambda x, u, i: rk4(rate, x, u, 1 / N),
        x0=vec(1, 0),
        final=lambda x: -x[1],
        u0=np.full((N, 1), 298.0),
        bounds=(298.0, 398.0),
        state_bounds=(0.0, 1.0),
        terminal=[(lambda x: x[:1], -INF, 0.2)],
    )


def fishing(N=120):
    def rate(x, u):
        return np.array([x[0] - x[0] * x[1] - 0.4 * x[0] * u[0], -x[1] + x[0] * x[1] - 0.2 * x[1] * u[0]])

    return Task(
        name="fishing",
        step=lambda x, u, i: rk4(rate, x, u, 12 / N),
        x0=vec(0.5, 0.7),
        cost=lambda x, u, i: 12 / N * np.sum((x - 1) ** 2),
        u0=np.zeros((N, 1)),
        bounds=(0.0, 1.0),
        state_bounds=(0.0, INF),
    )


def savings(N=60):
    return Task(
        name="savings",
        step=lambda x, u, i: 0.95 * x + x**0.33 - u,
        x0=vec(1),
        cost=lambda x, u, i: -(0.96**i) * np.log(u[0]),
        u0=np.zeros((N, 1)),
        bounds=(0.0, INF),
        state_bounds=(0.0, INF),
    )


def race(N=100):
    return Task(
        name="race",
        step=lambda x, u, i, p: rk4(lambda x, u: np.array([x[1], u[0] - x[1]]), x, u, p[0] / N),
        x0=np.zeros(2),
        final=lambda x, p: p[0],
        u0=np.zeros((N, 1)),
        bounds=(0.0, 1.0),
        path=[(lambda x, u, i, p: np.array([x[1] + np.sin(2 * np.pi * x[0]) / 2]), -INF, 1.0)],
        terminal=[equal(lambda x, p: x[:1], 1)],
        free=(vec(1), vec(0), vec(INF)),
    )


def lander(N=50):
    h = 60 / N
    g = vec(0, 0, -3.71)

    def step(x, u, i):
        a = u[:3] / x[6] + g
        return np.concatenate([x[:3] + h * x[3:6] + h * h / 2 * a, x[3:6] + h * a, [x[6] - h * 5e-4 * u[3]]])

    x0 = vec(2000, 300, 1500, -20, 0, -60, 1905)
    return Task(
        name="lander",
        step=step,
        x0=x0,
        final=lambda x: -x[6],
        u0=np.tile(vec(0, 0, 7000, 7000), (N, 1)),
        bounds=(vec(-INF, -INF, 0, 4970), vec(INF, INF, INF, 13260)),
        state_bounds=(vec(-INF, -INF, 0, -INF, -INF, -INF, 1400), INF),
        path=[(lambda x, u, i: np.array([u[:3] @ u[:3] - u[3] ** 2]), -INF, 0.0)],
        terminal=[equal(lambda x: x[:6], *[0] * 6)],
    )


def transfer(N=150):
    mu = 3.986e14

    def rate(x, u):
        r = np.sqrt(x[0] ** 2 + x[1] ** 2)
        return np.array([x[2], x[3], -mu * x[0] / r**3 + u[0], -mu * x[1] / r**3 + u[1]])

    R = 9e6
    return Task(
        name="transfer",
        step=lambda x, u, i: rk4(rate, x, u, 14000 / N),
        x0=vec(7e6, 0, 0, np.sqrt(mu / 7e6)),
        cost=lambda x, u, i: u @ u,
        u0=np.zeros((N, 2)),
        path=[(lambda x, u, i: np.array([u @ u]), -INF, 0.01)],
        terminal=[
            equal(
                lambda x: np.array([x[0] ** 2 + x[1] ** 2, x[2] ** 2 + x[3] ** 2, x[0] * x[2] + x[1] * x[3]]),
                R * R,
                mu / R,
                0,
            )
        ],
    )


def zermelo(N=80):
    return Task(
        name="zermelo",
        step=lambda x, u, i, p: rk4(lambda x, u: np.array([u[0] - x[1], u[1]]), x, u, p[0] / N),
        x0=vec(3.66, -1.86),
        final=lambda x, p: p[0],
        u0=np.zeros((N, 2)),
        path=[(lambda x, u, i, p: np.array([u @ u]), -INF, 1.0)],
        terminal=[equal(lambda x, p: x, 0, 0)],
        free=(vec(1), vec(0.1), vec(INF)),
    )


def jerk(N=300):
    h = 8 / N
    return Task(
        name="jerk",
        step=lambda x, u, i: x + h * np.array([x[1], x[2], u[0]]),
        x0=vec(1, 0, 0),
        cost=lambda x, u, i: h * x[0] ** 2,
        u0=np.zeros((N, 1)),
        bounds=(-1.0, 1.0),
        state_bounds=(vec(0, -INF, -INF), INF),
    )


def unstable(N=300):
    return Task(
        name="unstable",
        step=lambda x, u, i: 1.2 * x + u,
        x0=vec(1),
        cost=lambda x, u, i: x @ x + u @ u,
        u0=np.zeros((N, 1)),
        bounds=(-1.0, 1.0),
    )


def acrobot(N=80):
    def rate(x, u):
        c, s = np.cos(x[1]), np.sin(x[1])
        a, b, d = 3.5 + c, 1.25 + 0.5 * c, 1.25
        g2 = 4.9 * np.sin(x[0] + x[1])
        f1 = 0.5 * s * x[3] * (2 * x[2] + x[3]) - 14.7 * np.sin(x[0]) - g2
        f2 = u[0] - 0.5 * s * x[2] ** 2 - g2
        det = a * d - b * b
        return np.array([x[2], x[3], (d * f1 - b * f2) / det, (a * f2 - b * f1) / det])

    return Task(
        name="acrobot",
        step=lambda x, u, i: rk4(rate, x, u, 5 / N),
        x0=np.zeros(4),
        cost=lambda x, u, i: 5 / N * u @ u,
        u0=np.zeros((N, 1)),
        x_guess=np.linspace(np.zeros(4), vec(np.pi, 0, 0, 0), N + 1),
        bounds=(-15.0, 15.0),
        terminal=[equal(lambda x: x, np.pi, 0, 0, 0)],
    )


MORE = [
    robot_arm,
    steering,
    catalyst,
    glider,
    moon,
    parking,
    unicycle,
    pendulum,
    reactor,
    fishing,
    savings,
    race,
    lander,
    transfer,
    zermelo,
    jerk,
    unstable,
    acrobot,
]


def disturbed(t, seed):
    r = np.random.default_rng(seed)
    u = t.u0
    w = np.maximum(np.abs(u).max(axis=0), 0) if u.size else 0
    if t.bounds is not None:
        gap = np.broadcast_to(np.subtract(t.bounds[1], t.bounds[0]), u.shape[1:])
        w = np.where(np.isfinite(gap), gap / 2, w)
    w = np.where(w > 0, w, 1.0)
    ch = {"u0": u + 0.3 * w * (r.standard_normal(u.shape) + r.standard_normal(u.shape[1]))}
    if t.x_guess is not None:
        ch["x_guess"] = t.x_guess + 0.1 * np.abs(t.x_guess).max(axis=0) * r.standard_normal(t.x_guess.shape) * (
            1 if seed % 2 else 0.1
        )
    if t.free is not None:
        ch["free"] = (t.free[0] * np.exp(0.3 * r.standard_normal(t.free[0].shape)), *t.free[1:])
    return dataclasses.replace(t, **ch)
