"""A task as a nonlinear program for CasADi's solvers, by multiple shooting.

The derivatives are taken of one stage, mapped, and scattered into place. So gcc sees a single stage, and no time goes
on the colouring by which CasADi would differentiate a map.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from bench.constrained.symbols import StageData, array, column
from bench.rivals.casadi_tools import compile_with_gcc

KINDS = ("cost", "rows", "gradient", "jacobian", "hessian")


class Block(NamedTuple):
    """A cost and some rows of g, at one or more places. Each array has a row for each place."""

    functions: dict
    variables: np.ndarray
    rows: np.ndarray
    data: np.ndarray


def _functions(name, z, data, cost, rows):
    """One function for each of KINDS. Its last output is what the kind names."""
    cost, rows = ca.cse([cost, rows])
    weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
    hessian, slope = ca.hessian(weight * cost + ca.dot(multipliers, rows), z)
    outputs = [cost], [rows], [ca.gradient(cost, z)], [rows, ca.jacobian(rows, z)], [slope, ca.triu(hessian)]
    return {
        kind: ca.Function(f"{name}_{kind}", [z, data, *[weight, multipliers] * (kind == "hessian")], out, {"cse": True})
        for kind, out in zip(KINDS, outputs, strict=True)
    }


def _trace(task):
    """The functions of the start, a stage and the end; the stages' data; and the length of each constraint."""
    x = ca.SX.sym("x", states_of(task))
    p, u = ca.SX.sym("p", len(task.free[0]) if task.free else 0), ca.SX.sym("u", task.u0.shape[1])
    extra, data, nothing = [array(p)] if task.free else [], StageData(len(task.u0)), ca.SX(0, 1)
    arguments, last = (array(x), array(u), data.number, *extra), (array(x), *extra)
    with data.in_closures([task.step, task.cost, *[limit[0] for limit in task.path]]):
        step, cost = column(task.step(*arguments)), column(task.cost(*arguments) if task.cost else 0)
        path = [column(function(*arguments)) for function, *_ in task.path]
    terminal = [column(function(*last)) for function, *_ in task.terminal]
    final, xp = column(task.final(*last) if task.final else 0), ca.vertcat(x, p)
    start = x - column(task.x0(*extra)) if callable(task.x0) else nothing
    functions = [
        _functions("start", xp, nothing, ca.SX(0), start),
        _functions("stage", ca.vertcat(xp, u), ca.vertcat(*data.symbols), cost, ca.vertcat(-step, *path)),
        _functions("end", xp, nothing, final, ca.vertcat(nothing, *terminal)),
    ]
    return functions, np.hstack(data.values), [rows.numel() for rows in path], [rows.numel() for rows in terminal]


def states_of(task):
    return len(task.x0(task.free[0]) if callable(task.x0) else task.x0)


class Transcription:
    """`x`, `u` and `p` index the variables, and `gaps`, `path` and `terminal` the rows, stage by stage.

    If `staged`, as Fatrop needs, the free parameters are constant states. Otherwise all stages share them.
    """

    def __init__(self, task, staged, compiled=False, cached=True):
        functions, data, self.path_sizes, self.terminal_sizes = _trace(task)
        if compiled:
            built = iter(compile_with_gcc(*[each[kind] for each in functions for kind in KINDS], cached=cached))
            functions = [{kind: next(built) for kind in KINDS} for _ in functions]
        (N, controls), q, free = task.u0.shape, states_of(task), len(task.free[0]) if task.free else 0
        carried, opening, m = q + free * staged, q * callable(task.x0), sum(self.path_sizes)

        grid = np.arange((N + 1) * (carried + controls)).reshape(N + 1, -1)
        self.carried, self.x, self.u, self.size = grid[:, :carried], grid[:, :q], grid[:-1, carried:], grid.size
        self.size += free * (not staged) - controls
        self.p = grid[:, q:carried] if staged else np.tile(np.arange(self.size - free, self.size), (N + 1, 1))

        # Fatrop wants each stage's gap before that stage's other rows.
        grid = np.arange(N * (carried + m)).reshape(N, -1)
        grid[1:] += opening
        self.gaps, self.path = grid[:, :carried], grid[:, carried:]
        start = carried + m + np.arange(opening)
        self.terminal = grid.size + opening + np.arange(sum(self.terminal_sizes))
        self.height = grid.size + opening + len(self.terminal)
        self.other_rows = [m + opening, *[m] * (N - 1), len(self.terminal)]

        xp, no_data = np.hstack([self.x, self.p]), np.zeros((1, 0))
        self.blocks = [
            Block(functions[0], xp[:1], start[None], no_data),
            Block(functions[1], np.hstack([xp[:-1], self.u]), np.hstack([self.gaps[:, :q], self.path]), data),
            Block(functions[2], xp[-1:], self.terminal[None], no_data),
        ][not opening :]
        self._linear = [(self.gaps, self.carried[1:], 1.0), (self.gaps[:, q:], self.carried[:-1, q:], -1.0)]

        # A measured state may break a row that no choice can mend, so the row is left out, as pantoja leaves it.
        rows, columns = map(np.array, functions[1]["jacobian"].sparsity_out(1).get_triplet())
        self.settled = self.path[0, np.setdiff1d(np.arange(m), rows[columns >= (0 if opening else q)] - q).astype(int)]

    def limits(self, task):
        """The lower and upper limits on the variables, and on the rows."""
        variables, rows = np.outer([-np.inf, np.inf], np.ones(self.size)), np.zeros((2, self.height))
        for side in (0, 1):
            for where, limits in ((self.u, task.bounds), (self.x[1:], task.state_bounds)):
                if limits:
                    variables[side, where] = limits[side]
            if task.free:
                variables[side, self.p[0]] = task.free[1 + side]
            if not callable(task.x0):
                variables[side, self.x[0]] = task.x0
            for where, sizes, limits in (
                (self.path, self.path_sizes, task.path),
                (self.terminal, self.terminal_sizes, task.terminal),
            ):
                for part, limit in zip(np.split(where, np.cumsum(sizes, dtype=int), axis=-1), limits, strict=False):
                    rows[side, part] = limit[1 + side]
        rows[:, self.settled] = [[-np.inf], [np.inf]]
        return variables, rows

    def program(self, solver):
        """The problem for `nlpsol`, and the functions that `solver` would otherwise derive from it.

        The first of them must exist, but plays no part in the iterations.
        """
        w, none = ca.MX.sym("w", self.size), ca.MX.sym("none", 0)
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", self.height)

        def mapped(kind, output=-1):
            for block in self.blocks:
                inputs = [_gather(w, block.variables), block.data.T]
                inputs += [weight, _gather(multipliers, block.rows)] * (kind == "hessian")
                function, count = block.functions[kind], len(block.data)
                pattern = function.sparsity_out(output % function.n_out())
                value = ca.project(function.map(count).call(inputs)[output], ca.repmat(pattern, 1, count))
                yield block, *(np.array(indices, int) for indices in pattern.get_triplet()), value

        def by_variable(parts):
            return [(block.variables[:, i], 0, value) for block, i, _, value in parts]

        def rows_from(parts):
            return ca.densify(_scatter((self.height, 1), [(b.rows[:, i], 0, v) for b, i, _, v in parts])) + linear @ w

        constants = [(i, j, ca.DM(np.full(i.size, sign))) for i, j, sign in self._linear]
        linear, tall = ca.evalf(_scatter((self.height, self.size), constants)), (self.size, 1)
        f, g = sum(ca.sum2(value) for *_, value in mapped("cost")), rows_from(mapped("rows"))
        gradient = ca.densify(_scatter(tall, by_variable(mapped("gradient"))))
        entries = [(b.rows[:, i], b.variables[:, j], value) for b, i, j, value in mapped("jacobian")]
        jacobian = [rows_from(mapped("jacobian", 0)), _scatter((self.height, self.size), entries + constants)]
        entries = [(b.variables[:, i], b.variables[:, j], value) for b, i, j, value in mapped("hessian")]
        upper = _scatter((self.size,) * 2, [(np.minimum(i, j), np.maximum(i, j), value) for i, j, value in entries])
        slope = ca.densify(_scatter(tall, by_variable(mapped("hessian", 0)))) + linear.T @ multipliers
        if solver == "fatrop":
            gradients, hessian = [gradient], [slope, ca.triu2symm(upper)]
        else:
            gradients, hessian = [f, gradient], [upper]
        outputs = {"nlp_grad": [f, g, slope, none], "nlp_f": [f], "nlp_g": [g], "nlp_grad_f": gradients}
        outputs |= {"nlp_jac_g": jacobian, "nlp_hess_l": hessian}
        # `cse` merges the two calls that give the two outputs of a mapped function.
        return {"x": w, "f": f, "g": g}, [
            ca.Function(
                name, [w, none, *[weight, multipliers] * (name in ("nlp_grad", "nlp_hess_l"))], out, {"cse": True}
            )
            for name, out in outputs.items()
        ]


def _gather(vector, indices):
    return ca.reshape(vector[indices.ravel().tolist()], *indices.T.shape)


def _scatter(shape, parts):
    """A sparse matrix from (rows, columns, a matrix whose nonzeros go there). Values that meet are added."""
    parts = [(*np.broadcast_arrays(i, j), ca.MX(values)) for i, j, values in parts if np.size(i)]
    if not parts:
        return ca.MX(*shape)
    values = ca.vertcat(*[ca.sparsity_cast(value, ca.Sparsity.dense(value.nnz())) for *_, value in parts])
    places, target = np.unique(np.concatenate([(j * shape[0] + i).ravel() for i, j, _ in parts]), return_inverse=True)
    sparsity = ca.Sparsity.triplet(*shape, (places % shape[0]).tolist(), (places // shape[0]).tolist())
    if len(places) == len(target):
        return ca.sparsity_cast(values[np.argsort(target).tolist()], sparsity)
    adder = ca.Sparsity.triplet(len(places), len(target), target.tolist(), list(range(len(target))))
    return ca.sparsity_cast(ca.DM(adder, 1) @ values, sparsity)
