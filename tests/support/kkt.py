"""The optimality conditions of a constrained problem, from dense matrices and the oracle's jets.

The variables are the free parameters, the states and the controls, end to end. Every stage has the same sizes.
"""

import inspect
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

import pantoja
from support.oracle import Jet, _lift


class Row(NamedTuple):
    """One entry of a cost, of the dynamics or of a limit, at one stage."""

    place: tuple  # the argument of `Problem`, an index if that is a list, the stage and the entry
    columns: np.ndarray
    jet: Jet
    lower: float = 0.0
    upper: float = 0.0


class Dense:
    def __init__(self, problem, x, u, parameters=None):
        self._problem, self._x, self._u = problem, np.asarray(x), np.asarray(u)
        given = problem.parameters or {}
        self._fixed = {name: value for name, value in given.items() if not isinstance(value, pantoja.Free)}
        self._free = {name: np.asarray(parameters[name], float) for name in given if name not in self._fixed}
        theta = np.concatenate([[], *map(np.ravel, self._free.values())])
        self.point = np.concatenate([theta, self._x.ravel(), self._u.ravel()])
        self.theta = np.arange(len(theta))
        self.x = len(theta) + np.arange(self._x.size).reshape(self._x.shape)
        self.u = len(theta) + self._x.size + np.arange(self._u.size).reshape(self._u.shape)
        self.choices = np.append(self.theta, self.u)
        self.costs, self.dynamics, self.limits = [], [], []
        for i in range(len(self._u) + 1):
            self._add_stage(i)

    def _add_stage(self, i):
        problem, N = self._problem, len(self._u)
        parts = [self.theta, self.x[i], *([self.u[i], self.x[i + 1]] if i < N else [])]
        columns = np.concatenate(parts)
        n = len(columns)
        jets = np.array([Jet(v, e, np.zeros((n, n))) for v, e in zip(self.point[columns], np.eye(n), strict=True)])
        theta, x, *rest = np.split(jets, np.cumsum([len(part) for part in parts])[:-1])
        values, start = dict(self._fixed), 0
        for name, value in self._free.items():
            values[name], start = theta[start : start + value.size].reshape(value.shape)[()], start + value.size

        def call(function, *arrays):
            names = inspect.signature(function).parameters
            wanted = {name: values[name] for name in names if name in values}
            if len(names) - len(wanted) > len(arrays):
                arrays += (i if problem.data is None else problem.data[i],)
            return np.ravel(function(*arrays, **wanted))

        def add(rows, label, entries, lower=0.0, upper=0.0, stage=None):
            shape = (len(entries),) if stage is None else (N, len(entries))
            low, high = (
                np.broadcast_to(absent if side is None else side, shape)[... if stage is None else stage]
                for side, absent in ((lower, -np.inf), (upper, np.inf))
            )
            rows += [Row((*label, i, j), columns, _lift(e, n), low[j], high[j]) for j, e in enumerate(entries)]

        if i == 0:
            add(self.dynamics, ("x0",), (call(problem.x0) if callable(problem.x0) else problem.x0) - x)
            for name in self._free:
                add(self.limits, (name,), np.ravel(values[name]), *problem.parameters[name].arrays(name)[1:])
        elif problem.state_bounds is not None:
            add(self.limits, ("state_bounds",), x, *problem.state_bounds, i - 1)
        arrays, cost = ([x, rest[0]], problem.running_cost) if i < N else ([x], problem.final_cost)
        if cost is not None:
            add(self.costs, ("cost",), call(cost, *arrays))
        argument = "constraints" if i < N else "final_constraints"
        for k, constraint in enumerate(getattr(problem, argument) or ()):
            entries = call(constraint.function, *arrays)
            add(self.limits, (argument, k), entries, *constraint.limits(""), i if i < N else None)
        if i < N:
            implicit = isinstance(problem.dynamics, pantoja.Implicit)
            defect = call(problem.dynamics.residual, rest[1], *arrays) if implicit else call(problem.dynamics, *arrays)
            add(self.dynamics, ("dynamics",), defect if implicit else defect - rest[1])
            if problem.bounds is not None:
                add(self.limits, ("bounds",), rest[0], *problem.bounds, i)

    def jacobian(self, rows):
        J = np.zeros((len(rows), len(self.point)))
        for line, row in zip(J, rows, strict=True):
            line[row.columns] = row.jet.gradient
        return J

    def tangents(self):
        """How every variable follows the free parameters and the controls."""
        A, T = self.jacobian(self.dynamics), np.eye(len(self.point))[:, self.choices]
        T[self.x.ravel()] = -np.linalg.solve(A[:, self.x.ravel()], A[:, self.choices])
        return T

    def hessian(self, rows, multipliers):
        """Of the Lagrangian with these multipliers, and the costates that they lead to."""
        gradient = self.jacobian(self.costs).sum(axis=0) + np.asarray(multipliers) @ self.jacobian(rows)
        costates = -np.linalg.solve(self.jacobian(self.dynamics)[:, self.x.ravel()].T, gradient[self.x.ravel()])
        W, weights = np.zeros((len(self.point),) * 2), [*np.ones(len(self.costs)), *multipliers, *costates]
        for row, weight in zip([*self.costs, *rows, *self.dynamics], weights, strict=True):
            W[np.ix_(row.columns, row.columns)] += weight * row.jet.hessian
        return W

    def least_curvature(self, W, held):
        """Along the dynamics and the held rows, for a unit change of the choices. Infinite if none is left."""
        T = self.tangents()
        G = self.jacobian(held) @ T
        Z = T @ null_space(G / np.maximum(np.linalg.norm(G, axis=1, keepdims=True), 1e-300), 1e-10) if held else T
        return np.linalg.eigvalsh(Z.T @ W @ Z).min(initial=np.inf)
