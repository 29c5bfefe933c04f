"""The exact Newton step in CasADi: three `mapaccum` sweeps over SX stage functions.

The stages use J's sparsity and D's symmetry. They do not pivot, and check nothing.
"""

import casadi as ca
import numpy as np

from bench.rivals.casadi_tools import Buffered, compile_with_gcc, trace


def _function(name, inputs, outputs):
    return ca.Function(name, inputs, [ca.densify(output) for output in outputs], {"cse": True})


def _triangle(matrix):
    return ca.vertcat(*ca.triu(ca.densify(matrix)).nonzeros())


def _stage_functions(plant):
    q, p = len(plant.x0), plant.u0.shape[1]
    x, adjoint, a, s = (ca.SX.sym(name, q) for name in ("x", "adjoint", "a", "s"))
    u, gains, d = ca.SX.sym("u", p), ca.SX.sym("gains", p * (q + 1)), ca.SX.sym("d", q * (q + 1) // 2)
    z = ca.vertcat(x, u)
    f, cost = trace(plant.step, x, u), trace(plant.cost, x, u)
    final_hessian, final_gradient = ca.hessian(trace(plant.final, x), x)

    J, D = ca.jacobian(f, z), ca.triu2symm(ca.SX(ca.Sparsity.upper(q), d))
    curvature, gradient = ca.hessian(cost + ca.dot(adjoint, f), z)
    M = ca.triu2symm(ca.triu(curvature + J.T @ (D @ J)))
    A, B, C, c = M[:q, :q], M[q:, :q], M[q:, q:], ca.gradient(cost, z) + J.T @ a
    K = ca.ldl_solve(ca.densify(ca.horzcat(B, c[q:])), *ca.ldl(C, False))
    carried = ca.vertcat(gradient[:q], c[:q] - B.T @ K[:, q], _triangle(A - B.T @ K[:, :q]))

    t = -ca.reshape(gains, p, q + 1) @ ca.vertcat(s, 1)
    return (
        _function("advance", [x, u], [f]),
        _function("final", [x], [ca.vertcat(final_gradient, final_gradient, _triangle(final_hessian))]),
        _function("reduce", [ca.vertcat(adjoint, a, d), x, u], [carried, ca.vec(K)]),
        _function("substitute", [s, gains, x, u], [ca.jtimes(f, z, ca.vertcat(s, t)), t]),
    )


def _sweep(stage, count):
    """`mapaccum` in nested blocks that hand on only their last accumulator, as copying out every D is slow."""
    size = next((size for size in range(10, 1, -1) if count % size == 0), count)
    block = stage.mapaccum(size)
    inputs = block.mx_in()
    carried, *outputs = block.call(inputs, True, False)
    block = ca.Function(f"{stage.name()}_block", inputs, [carried[:, -1], *outputs])
    return block if size == count else _sweep(block, count // size)


def prepare(plant, compiled=True):
    """A function from x0 and u to the Newton direction."""
    stages = len(plant.u0)
    advance, final, reduce, substitute = _stage_functions(plant)
    functions = [advance.mapaccum("rollout", stages), final, _sweep(reduce, stages), _sweep(substitute, stages)]
    rollout, start, backward, forward = map(Buffered, compile_with_gcc(*functions) if compiled else functions)

    def step(x0, u):
        (later,) = rollout(x0, u)
        x = np.vstack([x0, later[:-1]])
        # NumPy does the reversing: in generated code it would be a table of indices that gcc is slow to compile.
        _, gains = backward(*start(later[-1]), x[::-1], u[::-1])
        return forward(0.0, gains[::-1], x, u)[1].copy()

    return step
