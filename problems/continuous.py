"""Control problems in continuous time, in one phase or several, as plain NumPy.

    minimise  the sum over the phases of  integral running_cost(x, u) dt + final_cost(x at its end),   x' = rate(x, u)

CASES lists builders, each of which returns a Case of its own name. "Collocation" in a docstring is an independent
Radau collocation with IPOPT, at two resolutions. Published values are recalled, and were not checked against their
sources.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, RectBivariateSpline
from scipy.spatial.transform import Rotation

from pantoja import Constraint, ContinuousProblem, Free, Phases

INF = np.inf


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    phases: list  # for each, the arguments of a ContinuousProblem
    u0: list  # for each phase: one control vector, or a few rows spread evenly over the phase
    states: list  # for each phase: None, or a few such rows; they need obey neither the rate, nor x0, nor any limit
    optimum: float
    digits: int  # how many of its significant digits are verified, at most 9

    def arguments(self):
        """The problem, u0 and the states, as `solve` takes them."""
        phases = [ContinuousProblem(**phase) for phase in self.phases]
        return (Phases(*phases), self.u0, self.states) if len(phases) > 1 else (phases[0], self.u0[0], self.states[0])


def vec(*values):
    return np.array(values, float)


def rows(*values):
    return np.array(values, float).reshape(len(values), -1)


def equal(f, *values):
    return Constraint(f, equals=values)


def brachistochrone():
    """Johann Bernoulli's slide in Dymos' form, 10 m across and 5 m down. Smooth, with a free time and a start at rest.
    Closed form: the cycloid with (a - sin a) / (1 - cos a) = 2 takes a sqrt(5 / (g (1 - cos a)))."""
    phase = dict(
        rate=lambda x, u: np.array([x[2] * np.sin(u[0]), -x[2] * np.cos(u[0]), 9.80665 * np.cos(u[0])]),
        x0=vec(0, 10, 0),
        duration=Free(2.0, 0.5, 10.0),
        final_cost=lambda x, t: t,
        bounds=(0.0, np.pi),
        final_constraints=[equal(lambda x: x[:2], 10, 5)],
    )
    return Case("brachistochrone", [phase], [rows(0.1, 1.75)], [rows([0, 10, 0], [10, 5, 9.9])], 1.80160312245, 9)


def bryson_denham():
    """Bryson and Ho, section 3.11: turn a mass round short of a wall at 1/9. The bound is of second order, holds from
    t = 1/3 to 2/3, and is easily crossed between nodes. Closed form: 4 / (9 limit)."""
    phase = dict(
        rate=lambda x, u: np.array([x[1], u[0]]),
        x0=vec(0, 1),
        duration=1.0,
        running_cost=lambda x, u: u[0] ** 2 / 2,
        state_bounds=(-INF, vec(1 / 9, INF)),
        final_constraints=[equal(lambda x: x, 0, -1)],
    )
    return Case("bryson_denham", [phase], [vec(0)], [None], 4.0, 9)


def hypersensitive():
    """Rao and Mease (2000), as in GPOPS-II: all that happens is in two layers, each a thousandth of the horizon.
    Closed form (Hamilton-Jacobi): with V(s) = (s^2 sqrt(s^4 + 1) + asinh s^2) / 4, it is V(1.5) + V(1) + (1 -
    1.5^4) / 4."""
    phase = dict(
        rate=lambda x, u: u - x**3,
        x0=vec(1.5),
        duration=10000.0,
        running_cost=lambda x, u: (x[0] ** 2 + u[0] ** 2) / 2,
        final_constraints=[equal(lambda x: x, 1)],
    )
    return Case("hypersensitive", [phase], [vec(0)], [rows(1.5, 1)], 1.33080690494, 9)


def orbit_raising():
    """Bryson and Ho, section 2.5: the widest circular orbit in a fixed time. State: radius and two velocities.
    The rate depends on t, and the thrust swings through half a turn at mid-flight. Collocation; published 1.525."""

    def rate(x, u, t):
        r, p, q = x
        a = 0.1405 / (1 - 0.0749 * t)
        return np.array([p, q * q / r - 1 / r**2 + a * np.sin(u[0]), -p * q / r + a * np.cos(u[0])])

    phase = dict(
        rate=rate,
        x0=vec(1, 0, 1),
        duration=3.32,
        final_cost=lambda x: -x[0],
        final_constraints=[equal(lambda x: np.array([x[1], x[2] - 1 / np.sqrt(x[0])]), 0, 0)],
    )
    return Case("orbit_raising", [phase], [rows(0.5, 5.5)], [None], -1.52527770065, 9)


def moon_lander():
    """Meditch (1964), as in GPOPS-II: land softly on the least fuel. Bang-bang in a free time: fall, then burn.
    Closed form: sqrt(68), landing at (sqrt(68) - 2) / 1.5."""
    phase = dict(
        rate=lambda x, u: np.array([x[1], u[0] - 1.5]),
        x0=vec(10, -2),
        duration=Free(5.0, 0.1, 100.0),
        running_cost=lambda x, u: u[0],
        bounds=(0.0, 3.0),
        state_bounds=(vec(0, -INF), INF),
        final_constraints=[equal(lambda x: x, 0, 0)],
    )
    return Case("moon_lander", [phase], [vec(1.5)], [rows([10, -2], [0, 0])], 8.24621125124, 9)


def catalyst():
    """Gunn and Thomas (1965), as in COPS: blend two catalysts along a tube. State: feed, product. Controls: the
    blend, and the intermediate, which is algebraic. Bang, singular, bang: the blend is 1 until 0.136299, 0.227142
    until 0.725230, and then 0. The value is from matrix exponentials over those three arcs, and collocation agrees;
    published 0.0480557."""
    phase = dict(
        rate=lambda x, u: np.array([u[0] * (10 * u[1] - x[0]), (1 - u[0]) * u[1]]),
        x0=vec(1, 0),
        duration=1.0,
        final_cost=lambda x: -x[1],
        bounds=(vec(0, -INF), vec(1, INF)),
        constraints=[equal(lambda x, u: x[0] + x[1] + u[1], 1)],
    )
    return Case("catalyst", [phase], [vec(0.5, 0)], [None], -0.0480556858609, 9)


def hanging_chain():
    """COPS: a chain of length 4 hangs between heights 1 and 3. State: height, and length so far, for the integral
    constraint. The guess is COPS's parabola, for on a straight line the two end conditions are dependent. Closed
    form: the catenary."""
    phase = dict(
        rate=lambda x, u: np.array([u[0], np.sqrt(1 + u[0] ** 2)]),
        x0=vec(1, 0),
        duration=1.0,
        running_cost=lambda x, u: x[0] * np.sqrt(1 + u[0] ** 2),
        final_constraints=[equal(lambda x: x, 3, 4)],
    )
    return Case("hanging_chain", [phase], [rows(-2, 6)], [None], 5.06848011099, 9)


def _standard_air(feet):
    """Density in slugs a cubic foot, and the speed of sound in feet a second."""
    z = 0.3048 * feet
    T = max(288.15 - 0.0065 * z, 216.65)
    P = 101325 * (T / 288.15) ** 5.25588 if z < 11000 else 22632.06 * np.exp(-(z - 11000) / 6341.62)
    return P / 287.053 / T / 515.379, np.sqrt(1.4 * 287.053 * T) / 0.3048


AIR = CubicSpline(np.linspace(-2000, 80000, 42), [_standard_air(h) for h in np.linspace(-2000, 80000, 42)])
AERO = PchipInterpolator(  # by Mach number: the slope of lift, the drag at no lift, the factor of induced drag
    [0, 0.4, 0.8, 0.9, 1, 1.2, 1.4, 1.6, 1.8],
    np.transpose(
        [
            [3.44, 3.44, 3.44, 3.58, 4.44, 3.44, 3.01, 2.86, 2.44],
            [0.013, 0.013, 0.013, 0.014, 0.031, 0.041, 0.039, 0.036, 0.035],
            [0.54, 0.54, 0.54, 0.75, 0.79, 0.78, 0.89, 0.93, 0.93],
        ]
    ),
)
MACHS, HEIGHTS = 0.2 * np.arange(10), 1e3 * vec(0, 5, 10, 15, 20, 25, 30, 40, 50, 70)
THRUST = RectBivariateSpline(
    MACHS,
    HEIGHTS,
    1e3
    * np.array(
        [
            [24.2, 24.0, 20.3, 17.3, 14.5, 12.2, 10.2, 5.7, 3.4, 0.1],
            [28.0, 24.6, 21.1, 18.1, 15.2, 12.8, 10.7, 6.5, 3.9, 0.2],
            [28.3, 25.2, 21.9, 18.7, 15.9, 13.4, 11.2, 7.3, 4.4, 0.4],
            [30.8, 27.2, 23.8, 20.5, 17.3, 14.7, 12.3, 8.1, 4.9, 0.8],
            [34.5, 30.3, 26.6, 23.2, 19.8, 16.8, 14.1, 9.4, 5.6, 1.1],
            [37.9, 34.3, 30.4, 26.8, 23.3, 19.8, 16.8, 11.2, 6.8, 1.4],
            [36.1, 38.0, 34.9, 31.3, 27.3, 23.6, 20.1, 13.4, 8.3, 1.7],
            [36.1, 36.6, 38.5, 36.1, 31.6, 28.1, 24.2, 16.2, 10.0, 2.2],
            [36.1, 35.2, 42.1, 38.7, 35.7, 32.0, 28.1, 19.3, 11.9, 2.9],
            [36.1, 33.8, 45.7, 41.3, 39.8, 34.6, 31.1, 21.7, 13.3, 3.1],
        ]
    ),
)


def climb():
    """Bryson, Desai and Hoffman (1969), after Betts, section 6.2: a fighter's least time to climb, in feet, pounds
    and seconds. State: height, speed, path angle, weight. Three kinds of SciPy spline, one only C1, and a run along
    the ground. Collocation. The tables are recalled and their blanks filled in, so Betts's 324.975 s, for his own
    fit, does not apply."""

    def rate(x, u):
        (h, v, gamma, weight), alpha = x, u[0]
        density, sound = AIR(h)
        slope, drag0, eta = AERO(v / sound)
        thrust, q = THRUST.ev(v / sound, h), 0.5 * density * v * v * 530
        lift, drag = q * slope * alpha, q * (drag0 + eta * slope * alpha**2)
        mass, r, mu = weight / 32.174, 20902900 + h, 0.14076539e17
        return np.array(
            [
                v * np.sin(gamma),
                (thrust * np.cos(alpha) - drag) / mass - mu * np.sin(gamma) / r**2,
                (thrust * np.sin(alpha) + lift) / (mass * v) + np.cos(gamma) * (v / r - mu / (v * r * r)),
                -thrust / 1600,
            ]
        )

    phase = dict(
        rate=rate,
        x0=vec(0, 424.26, 0, 42000),
        duration=Free(300.0, 100.0, 800.0),
        final_cost=lambda x, t: t,
        bounds=(-np.radians(20), np.radians(20)),
        state_bounds=(vec(0, 1, -np.radians(89), 0), vec(69000, 2000, np.radians(89), 45000)),
        final_constraints=[equal(lambda x: x[:3], 65600, 968.148, 0)],
    )
    return Case("climb", [phase], [vec(0)], [rows([0, 424.26, 0, 42000], [65600, 968.148, 0, 37000])], 317.564129, 8)


def launch():
    """Benson (2005), as in Betts and GPOPS-II: a Delta III reaches a transfer orbit with the most mass, in SI
    units. State: position, velocity, mass. Four phases drop mass between them, the thrust is a unit vector, and the
    usual guess rests on the pad, where the airspeed has no derivative, and then leaps to perigee. Collocation;
    published 7529.712 kg at 924.139 s."""
    earth, mu, spin, norm = 6378145.0, 3.986012e14, vec(0, 0, 7.29211585e-5), np.linalg.norm
    booster, first, second = (
        vec(628500, 17010 / 75.2),
        vec(1083100, 95550 / 261),
        vec(110094, 16820 / 700),
    )  # thrust, flow
    a, e, (tilt, node, perigee) = 24361140.0, 0.7308, np.radians([28.5, 269.8 - 360, 130.5])

    def burn(engines, duration, **more):
        def rate(x, u):
            r, v, mass = x[:3], x[3:6], x[6]
            wind = v - np.cross(spin, r)
            drag = -0.5 * 1.225 * np.exp((earth - norm(r)) / 7200) * 4 * np.pi * 0.5 * norm(wind) * wind
            return np.concatenate([v, -mu * r / norm(r) ** 3 + (engines[0] * u + drag) / mass, [-engines[1]]])

        limits = [equal(lambda x, u: u @ u, 1), Constraint(lambda x, u: norm(x[:3]), earth)]
        return dict(rate=rate, duration=duration, constraints=limits, **more)

    def drop(mass):
        return lambda x: x - vec(0, 0, 0, 0, 0, 0, mass)

    def elements(x):
        r, v = x[:3], x[3:6]
        h = np.cross(r, v)
        n, apse = np.cross(vec(0, 0, 1), h), ((v @ v - mu / norm(r)) * r - (r @ v) * v) / mu
        angles = np.arccos(h[2] / norm(h)), np.arctan2(n[1], n[0]), np.arccos(n @ apse / norm(n) / norm(apse))
        return np.array([h @ h / mu / (1 - apse @ apse), norm(apse), *angles])

    site = earth * vec(np.cos(np.radians(28.5)), 0, np.sin(np.radians(28.5)))
    axes = Rotation.from_euler("ZXZ", [node, tilt, perigee]).as_matrix().T
    pad, orbit = (
        np.r_[site, np.cross(spin, site)],
        np.r_[a * (1 - e) * axes[0], np.sqrt(mu / a * (1 + e) / (1 - e)) * axes[1]],
    )
    end = dict(final_cost=lambda x: -x[6], final_constraints=[equal(elements, a, e, tilt, node, perigee)])
    phases = [
        burn(6 * booster + first, 75.2, x0=np.r_[pad, 301454]),
        burn(3 * booster + first, 75.2, jump=drop(13680)),
        burn(first, 110.6, jump=drop(6840)),
        burn(second, Free(650.0, 1.0, 700.0), jump=drop(8830), **end),
    ]
    masses = (301454, 171864), (158184, 79624), (72784, 32294), (23464, 7845)
    states = [rows(np.r_[x, m[0]], np.r_[x, m[1]]) for x, m in zip([pad, pad, orbit, orbit], masses, strict=True)]
    return Case("launch", phases, [vec(0, 1, 0)] * 4, states, -7529.712296, 9)


def cannonball():
    """After Dymos, with an exponential atmosphere: size and aim an iron ball of 400 kJ for the longest shot. State:
    range, height, path angle, speed. Two phases of free length meet at the top and share the radius, and there is
    no control at all. Collocation, and a search over radius and angle with solve_ivp agrees."""

    def mass(radius):
        return 7870 * 4 / 3 * np.pi * radius**3

    def rate(x, u, radius):
        _, h, gamma, v = x
        drag = 0.25 * 1.225 * np.exp(-h / 8440) * v * v * np.pi * radius**2 / mass(radius)
        return np.array(
            [v * np.cos(gamma), v * np.sin(gamma), -9.80665 * np.cos(gamma) / v, -drag - 9.80665 * np.sin(gamma)]
        )

    up = dict(
        rate=rate,
        x0=lambda angle, speed: np.array([0, 0, angle, speed]),
        duration=Free(10.0, 1.0, 100.0),
        final_constraints=[
            equal(lambda x: x[2], 0),
            Constraint(lambda x, radius, speed: mass(radius) * speed**2 / 2, upper=4e5),
        ],
        parameters=dict(radius=Free(0.05, 0.01, 0.1), angle=Free(0.5, 0.0, 1.5), speed=Free(200.0, 1.0, INF)),
    )
    down = dict(
        rate=rate,
        duration=Free(10.0, 0.5, 100.0),
        final_cost=lambda x: -x[0],
        final_constraints=[equal(lambda x: x[1], 0)],
    )
    return Case("cannonball", [up, down], [vec(), vec()], [None, None], -3213.36476053, 9)


def soaring():
    """Zhao (2004), as in Betts and GPOPS-II: the least wind shear in which a glider can loop for ever, in feet and
    seconds. State: place, height, speed, path angle, heading. Controls: lift coefficient, bank. Periodic, from a
    free start and in a free time; the loop begins on the ground, and the load limit binds. Collocation, with a
    period of 25.366. The published 0.0635866 is lower by 7e-6 of itself; RK4 on ever finer grids tends to the value
    here."""
    m, g, steep = 5.6, 32.2, np.radians(75)

    def pressure(x):
        return 0.5 * 0.002378 * 45.09703 * x[3] ** 2

    def rate(x, u, shear):
        _, _, h, v, gamma, psi = x
        lift, drag, gust = pressure(x) * u[0], pressure(x) * (0.00873 + 0.045 * u[0] ** 2), shear * v * np.sin(gamma)
        return np.array(
            [
                v * np.cos(gamma) * np.sin(psi) + shear * h,
                v * np.cos(gamma) * np.cos(psi),
                v * np.sin(gamma),
                -drag / m - g * np.sin(gamma) - gust * np.cos(gamma) * np.sin(psi),
                (lift / m * np.cos(u[1]) - g * np.cos(gamma) + gust * np.sin(gamma) * np.sin(psi)) / v,
                (lift / m * np.sin(u[1]) - gust * np.cos(psi)) / (v * np.cos(gamma)),
            ]
        )

    s = np.linspace(0, 2 * np.pi, 13)
    cos, sin = np.cos(s), np.sin(s)
    loop = np.c_[500 * cos - 500, 300 * sin, 400 - 400 * cos, 120 + 80 * cos, np.pi / 6 * sin, -1 - s]
    phase = dict(
        rate=rate,
        x0=lambda start: np.concatenate([np.zeros(3), start]),
        duration=Free(24.0, 1.0, 30.0),
        final_cost=lambda x, shear: shear,
        bounds=(vec(-0.5, -steep), vec(1.5, steep)),
        state_bounds=(vec(-1500, -1000, 0, 10, -steep, -3 * np.pi), vec(1500, 1000, 1000, 350, steep, np.pi / 2)),
        constraints=[Constraint(lambda x, u: pressure(x) * u[0] / (m * g), -2.0, 5.0)],
        final_constraints=[equal(lambda x: x[:3], 0, 0, 0), equal(lambda x, start: x[3:] - start, 0, 0, -2 * np.pi)],
        parameters=dict(shear=Free(0.08, 0.005, 0.15), start=Free(loop[0, 3:])),
    )
    return Case("soaring", [phase], [vec(0.5, -1)], [loop], 0.0635870337, 8)


def robertson():
    """Robertson's kinetics (1966), with the first reaction sped up at a price, for the most product in 40 s. Stiff:
    the middle species stays below 1e-4 and settles in a millisecond, so explicit steps must be as short.
    Collocation."""

    def rate(x, u):
        slow, back, fast = 0.04 * u[0] * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return np.array([back - slow, slow - back - fast, fast])

    phase = dict(
        rate=rate,
        x0=vec(1, 0, 0),
        duration=40.0,
        running_cost=lambda x, u: 0.001 * (u[0] - 1) ** 2,
        final_cost=lambda x: -x[2],
        bounds=(0.0, 5.0),
    )
    return Case("robertson", [phase], [vec(1)], [None], -0.384582805462, 9)


CASES = [
    brachistochrone,
    bryson_denham,
    hypersensitive,
    orbit_raising,
    moon_lander,
    catalyst,
    hanging_chain,
    climb,
    launch,
    cannonball,
    soaring,
    robertson,
]
