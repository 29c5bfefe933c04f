"""A table that is read at the stage number is recorded once, and never gives another answer than pinning does."""

import pickle

import numpy as np
import pytest

import pantoja
from support.checks import assert_exact_step, normal
from support.library_cases import function_of, lines

N = 12
ROWS = normal((N + 3, 3), 1.0)
NAMES = {
    "np": np,
    "rows": ROWS,
    "column": ROWS[:, 1],
    "listed": ROWS[:, 0].tolist(),
    "nested": ROWS.tolist(),
    "arrays": tuple(ROWS),
    "cube": np.asfortranarray(normal((2, N, 2), 1.0)),
    "counts": np.arange(N) % 3,
    "mixed": [0, 0.5, True] * N,
    "ragged": [[0.1] * (1 + k % 2) for k in range(N)],
}

SHARED = lines("""
column[x] + listed[x + 1] * column[x + 2]
rows[x] @ rows[x + 1] + rows[x, 0] + rows[x][2] + rows[x, 1:].sum() + rows[0, x % 3]
a, b, c = nested[x]; a * b + nested[x // 2][2] + arrays[x] @ arrays[x + 1]
cube[1, x, 0] + cube[:, x].prod() + cube[..., x, :].sum() + cube[0][x][1]
column[x - 3] + listed[-x] + rows[min(2 * x, 5), -1]
column[x : x + 3].mean() + sum(listed[x : x + 2]) + rows[x : x + 4 : 2, 1][1]
np.array([0.1, 0.7])[x % 2] + (type(listed[x]) is float) + 2 * (type(column[x]) is np.float64)
row = rows[x].copy(); row[0] = 2.0; row.prod()
""")
PINNED = lines("""
counts[x] + column[x]
mixed[x] + sum(ragged[x])
column[x:].sum() + column[x + 8 : x + 10].sum()
rows[x, [0, 2]].sum()
local = rows.copy(); row = local[x]; np.maximum(row, -1.0, out=row); local[x].sum()
local = [list(row) for row in nested]; local[x][0] = 0.25; local[x][0]
local = column.copy(); local[x] = 0.5; local[x] + local[x + 1]
""")


def tracking(read):
    """Also the same problem, with what it reads given as data."""

    def problem(known, **data):
        def cost(x, u, stage):
            return (x[0] - known(stage)) ** 2 + u @ u

        return pantoja.Problem(lambda x, u: np.sin(x) + u, [0.3], cost, **data)

    return problem(read), problem(lambda value: value, data=[float(read(i)) for i in range(N)])


def assert_same_step(problem, reference, engine):
    step, expected = (pantoja.newton_step(each, normal(N), engine=engine) for each in (problem, reference))
    assert step.cost == pytest.approx(expected.cost, rel=1e-13)
    np.testing.assert_allclose(step.direction, expected.direction, atol=1e-12)
    return step.stats


@pytest.mark.parametrize("text", SHARED)
def test_one_recording_serves_all_stages(text, engine):
    assert assert_same_step(*tracking(function_of(text, NAMES)), engine).recordings == 2


@pytest.mark.parametrize("text", PINNED)
def test_what_cannot_be_shared_is_still_right(text, engine):
    assert_same_step(*tracking(function_of(text, NAMES)), engine)


def test_against_the_oracle(engine):
    problem = pantoja.Problem(
        lambda x, u, i: x * ROWS[i, :2] + np.sin(u), [0.3, 1.0], lambda x, u: u @ u, lambda x, i: (x @ ROWS[i][1:]) ** 2
    )
    assert_exact_step(problem, normal((N, 2)), engine=engine)


def test_a_table_beside_a_thin_path_and_inside_an_integrator(engine):
    from scipy.integrate import solve_ivp

    def problem(known, **data):
        def dynamics(x, u, stage):
            turn = known(stage) * (1.0 if abs(u[0]) < 1e-9 else np.sin(u[0]) / u[0])
            return solve_ivp(lambda t, y: turn - known(stage) * y + u, (0, 0.1), x, rtol=1e-10, atol=1e-12).y[:, -1]

        return pantoja.Problem(dynamics, [0.3], lambda x, u: x @ x + u @ u, **data)

    step, expected = (
        pantoja.newton_step(each, np.zeros(N), engine=engine)
        for each in (problem(lambda i: ROWS[i, 0]), problem(lambda value: value, data=ROWS[:, 0]))
    )
    np.testing.assert_allclose(step.direction, expected.direction, atol=1e-12)
    assert step.stats.recordings == expected.stats.recordings < N


def test_a_changed_table_is_read_afresh_with_the_same_machine_code():
    table = ROWS[:, 0].tolist()
    problem, reference = tracking(lambda i: table[i])
    assert_same_step(problem, reference, "native")
    table[:] = np.cos(np.arange(2.0 * N)).tolist()
    assert assert_same_step(problem, tracking(lambda i: table[i])[1], "native").compilations == 0


@pytest.mark.parametrize("table", [ROWS[:7, 0], ROWS[:7, 0].tolist()])
def test_a_stage_past_the_end_raises_as_the_model_does(table, engine):
    problem = pantoja.Problem(lambda x, u, i: x + u + table[i], [0.0], lambda x, u: u @ u)
    with pytest.raises(IndexError) as caught:
        pantoja.newton_step(problem, np.zeros(N), engine=engine)
    assert "stage 7" in caught.value.__notes__[0]


def test_a_write_at_a_later_stage_reaches_the_stages_after_it(engine):
    table = np.zeros(N)

    def read(i):
        if i == 5:
            table[7] = 1.0
        return table[i]

    problem, reference = tracking(read)
    table[:] = 0.0
    assert_same_step(problem, reference, engine)


@pytest.mark.parametrize("method", ["auto", "subspace"])
def test_a_result_keeps_its_own_copy(method):
    table = ROWS[:, 0].copy()
    problem, reference = tracking(lambda i: table[i])
    result, expected = (pantoja.solve(each, np.zeros(N), method=method) for each in (problem, reference))
    table[:] = 0.0
    restored = pickle.loads(pickle.dumps(result))
    np.testing.assert_allclose(restored.u, expected.u, atol=1e-10)
    np.testing.assert_allclose(restored.gains, expected.gains, atol=1e-10)


def test_a_proof_reads_the_table():
    pytest.importorskip("flint")
    weights = np.where(np.arange(N) % 4, 1.0, -2.0)
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u, i: weights[i] * (u @ u))
    assert pantoja.certify(problem, np.zeros(N), rigorous=True).inertia == (9, 3, 0)
