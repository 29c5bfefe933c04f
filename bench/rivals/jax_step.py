"""The exact Newton step in JAX: jitted, in float64, with `vmap` for the derivatives and `scan` for the sweeps."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

jax.config.update("jax_enable_x64", True)

# `lax.map` applies `vmap` to this many stages at a time, which stay in cache where the whole horizon would not.
BATCH = 50


def _solve(C, right):
    """Unrolled elimination without pivoting, which beats a LAPACK call at each stage."""
    rows = list(jnp.concatenate([C, right], axis=1))
    for k in range(len(C)):
        pivot = rows[k] / rows[k][k]
        rows = [pivot if i == k else row - row[k] * pivot for i, row in enumerate(rows)]
    return jnp.stack(rows)[:, len(C) :]


def prepare(plant):
    """A function from x0 and u to the Newton direction. The plant must be built on `jax.numpy`."""
    q = len(plant.x0)

    def f(z):
        return plant.step(z[:q], z[q:])

    def cost(z):
        return plant.cost(z[:q], z[q:])

    def pull_back(adjoint, stage):
        J, slope = stage
        return (slope + adjoint @ J)[:q], adjoint

    def reduce(carried, stage):
        (D, a), (J, slope, curvature) = carried, stage
        M, c = curvature + J.T @ (D @ J), slope + a @ J
        A, B, C = M[:q, :q], M[q:, :q], M[q:, q:]
        K = _solve(C, jnp.column_stack([B, c[q:]]))
        D = A - B.T @ K[:, :q]
        return ((D + D.T) / 2, c[:q] - K[:, q] @ B), K

    def substitute(s, stage):
        J, K = stage
        t = -K[:, :q] @ s - K[:, q]
        return J @ jnp.concatenate([s, t]), t

    def step(x0, u):
        last, x = lax.scan(lambda x, u: (plant.step(x, u), x), x0, u)
        z = jnp.concatenate([x, u], axis=1)
        J, slope = lax.map(lambda z: (jax.jacfwd(f)(z), jax.grad(cost)(z)), z, batch_size=BATCH)
        D, a = jax.hessian(plant.final)(last), jax.grad(plant.final)(last)
        _, adjoints = lax.scan(pull_back, a, (J, slope), reverse=True)
        hessian = jax.hessian(lambda z, adjoint: cost(z) + adjoint @ f(z))
        curvature = lax.map(lambda stage: hessian(*stage), (z, adjoints), batch_size=BATCH)
        _, K = lax.scan(reduce, (D, a), (J, slope, curvature), reverse=True)
        return lax.scan(substitute, jnp.zeros(q), (J, K))[1]

    compiled = jax.jit(step).lower(plant.x0, plant.u0).compile()
    return lambda x0, u: np.asarray(compiled(x0, u))
