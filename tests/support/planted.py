"""Random constrained problems, each built around a stationary point whose multipliers are known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import pantoja
from support.kkt import Dense

Q, P = 2, 2


class Units(NamedTuple):
    """The user's numbers are these times the natural ones."""

    x: np.ndarray = np.ones(Q)
    u: np.ndarray = np.ones(P)
    theta: float = 1.0
    rows: float = 1.0
    cost: float = 1.0

    @classmethod
    def random(cls, rng, decades):
        return cls(*(10.0 ** rng.uniform(-decades, decades, size) for size in (Q, P, None, None, None)))


class Planted:
    """`firm` rows have a multiplier, and `active` ones are at a limit. Some of those are repeated, or added up."""

    def __init__(self, seed, stages=None, weak=True):
        self._rng = rng = np.random.default_rng(seed)
        self.stages = N = stages or int(rng.integers(1, 6))
        self.free, self.implicit, self.soft, self.redundant = rng.random(4) < (0.5, 0.25, 0.3, 0.5)
        self._A = rng.normal(size=(Q, Q + P + 1)) * rng.choice([0.5, 1.5])
        self._G, self._F = rng.normal(size=(2, Q + P + 1)), rng.normal(size=(2, Q + 1))
        self._bends = rng.normal(size=(3, 2)) * (rng.random((3, 1)) < 0.7)
        self._H = rng.normal(size=(Q + P + 1,) * 2) * 0.5 + np.eye(Q + P + 1) * rng.choice([0.0, 0.7, 3.0])
        self.x, self.u, self.theta = rng.normal(size=(N + 1, Q)), rng.normal(size=(N, P)), rng.normal()
        self.u *= rng.random((N, P)) < 0.8
        self._data = np.zeros((N + 1, 2 * Q + P + 1))  # the defects to take away, and the cost's linear terms
        self._sizes = {"bounds": (N, P), "state_bounds": (N, Q), "constraints": (N, 5), "final_constraints": (1, 2)}
        self._limits = {name: np.full((*size, 2), (-np.inf, np.inf)) for name, size in self._sizes.items()}
        self._limits["theta"], self._charges = np.array([[[-np.inf, np.inf]]]), np.full((N, 5), np.inf)
        dense = self._dense()
        self._data[:N, :Q] = np.reshape([row.jet.value for row in dense.dynamics[Q:]], (N, Q))
        self.multipliers = self._choose_limits(self._dense(), weak)
        self._make_stationary()
        self.dense = dense = self._dense()
        rows = {row.place: row for row in dense.limits}
        self.W = dense.hessian([rows[place] for place in self.multipliers], list(self.multipliers.values()))
        self.active, self.firm = ([rows[place] for place in places] for places in (self._active, self._firm))

    def _dense(self):
        return Dense(self.problem(), self.x, self.u, {"theta": self.theta})

    def _table(self, place):
        name, *_, i, j = place
        return self._limits[name][{"state_bounds": i - 1, "final_constraints": 0}.get(name, i), j]

    def _choose_limits(self, dense, weak):
        rng, T, kept, multipliers = self._rng, dense.tangents(), np.zeros((0, len(dense.choices))), {}
        self._active, self._firm, signs, share = [], [], {}, rng.choice([0.1, 0.25, 0.6])
        base = [row for row in dense.limits if row.place[0] != "constraints" or row.place[-1] < 2]
        for row in (base[k] for k in rng.permutation(len(base))):
            limits, value, sign = self._table(row.place), row.jet.value, rng.choice([-1, 1])
            limits[:] = np.where(rng.random(2) < 0.5, value + rng.uniform(0.05, 2, 2) * (-1, 1), limits)
            grown = np.vstack([kept, (slope := dense.jacobian([row]) @ T) / max(np.linalg.norm(slope), 0.1)])
            if rng.random() > share or len(grown) > len(T.T) or np.linalg.svd(grown)[1].min() < 0.05:
                continue
            kept, kind = grown, rng.choice(["firm", "weak", "equal"], p=[0.6, 0.2, 0.2] if weak else [0.75, 0, 0.25])
            multipliers[row.place] = sign * rng.uniform(0.2, 2) * (kind != "weak")
            limits[... if kind == "equal" else (sign + 1) // 2] = value
            if self.soft and row.place[0] == "constraints":
                passed = kind == "firm" and rng.random() < 0.5
                self._charges[row.place[2:]] = abs(multipliers[row.place]) + (0.0 if passed else rng.uniform(0.2, 2))
                if passed:
                    limits[:] = (value + 0.3, np.inf) if sign < 0 else (-np.inf, value - 0.3)
                    continue
            signs[row.place] = sign
            self._active.append(row.place)
            self._firm += [row.place] * (kind != "weak")
        for row in dense.limits if self.redundant else ():
            if row.place[0] == "constraints" and row.place[-1] >= 2:
                i = row.place[2]
                g0, g1, u0 = ("constraints", 0, i, 0), ("constraints", 0, i, 1), ("bounds", i, 0)
                sources = [[g0], [g0, g1], [u0]][row.place[-1] - 2]
                found = {signs.get(place) for place in sources}
                if len(found) == 1 and None not in found and np.isinf(self._charges[i]).all():
                    self._table(row.place)[(found.pop() + 1) // 2] = row.jet.value
        return multipliers

    def _make_stationary(self):
        dense = self._dense()
        rows = [row for row in dense.limits if row.place in self.multipliers]
        gradient = dense.jacobian(dense.costs).sum(axis=0)
        gradient += np.array([self.multipliers[row.place] for row in rows]) @ dense.jacobian(rows)
        gradient += self._rng.normal(size=len(dense.dynamics)) @ dense.jacobian(dense.dynamics)
        self._data[:, Q : 2 * Q], self._data[:-1, 2 * Q : -1] = -gradient[dense.x], -gradient[dense.u]
        self._data[0, -1] = -gradient[dense.theta].sum()

    def problem(self, units=Units(), data=None):  # noqa: B008
        A, G, F, H, bends, data = self._A, self._G, self._F, self._H, self._bends, self._data if data is None else data

        def natural(x, u, theta):
            return np.concatenate([x / units.x, u / units.u, [theta / units.theta]])

        def dynamics(x, u, row, theta):
            z = natural(x, u, theta)
            return units.x * (A @ z + bends[0] * np.sin(z[:2] * z[2:4] + z[4]) - row[:Q])

        def residual(y, x, u, row, theta):
            following = y / units.x
            return dynamics(x, u, row, theta) / units.x - following - 0.3 * np.sin(following[::-1])

        def cost(x, u, row, theta):
            z = natural(x, u, theta)
            return units.cost * (0.5 * z @ H @ z + row[Q:] @ z)

        def final(x, theta):
            z = natural(x, np.zeros(P), theta)
            return units.cost * (0.5 * z @ H @ z + data[-1, Q:] @ z)

        def rows(x, u, theta):
            z = natural(x, u, theta)
            g = G @ z + bends[1] * z[2:4] * z[1:3]
            return units.rows * np.array([g[0], g[1], 2 * g[0], g[0] + g[1], 4 * z[2]])

        def final_rows(x, theta):
            z = np.append(x / units.x, theta / units.theta)
            return units.rows * (F @ z + bends[2] * z[:2] ** 2)

        def start(theta):
            return units.x * (self.x[0] + np.array([1.0, 0.0]) * (np.sin(theta / units.theta) - np.sin(self.theta)))

        def limits(name, unit):
            return tuple(np.moveaxis(self._limits[name], -1, 0) * unit)

        theta, soft = self.theta * units.theta, self._charges * units.cost / units.rows
        problem = pantoja.Problem(
            pantoja.Implicit(residual) if self.implicit else dynamics,
            self.x[0] * units.x,
            cost,
            final,
            data=data[:-1],
            bounds=limits("bounds", units.u),
            state_bounds=limits("state_bounds", units.x),
            constraints=[pantoja.Constraint(rows, *limits("constraints", units.rows), soft=soft)],
            final_constraints=[pantoja.Constraint(final_rows, *np.squeeze(limits("final_constraints", units.rows)))],
            parameters={"theta": theta},
        )
        free = {"theta": pantoja.Free(theta, *np.squeeze(limits("theta", units.theta)))}
        return replace(problem, x0=start, parameters=free) if self.free else problem

    def certify(self, units=Units(), **options):  # noqa: B008
        point = {"states": self.x * units.x, "parameters": {"theta": self.theta * units.theta}}
        return pantoja.certify(self.problem(units), self.u * units.u, **point, **options)

    def curvatures(self):
        """The least along the firm rows, and along all the active ones."""
        return [self.dense.least_curvature(self.W, rows) for rows in (self.firm, self.active)]

    def check_direction(self, certificate, units=Units()):  # noqa: B008
        theta = [certificate.parameter_direction["theta"]] if self.free else []
        assert abs(np.linalg.norm(np.append(theta, certificate.direction)) - 1) < 1e-12
        v = self.dense.tangents() @ np.append(np.divide(theta, units.theta), certificate.direction / units.u)
        assert np.abs(self.dense.jacobian(self.active) @ v).max(initial=0.0) < 1e-5 * np.abs(v).max()
        assert v @ self.W @ v < 0 and abs(units.cost * (v @ self.W @ v) / certificate.curvature - 1) < 1e-3
