"""pandas objects, masked arrays, columns, gaps in a guess, and rk4 as users call it."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adtape
import pantoja
from pantoja._common import state_guess, too_large
from support.differences import assert_differentiates
from support.library_cases import function_of, lines


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.fixture
def table(pd):
    """Its labels are 2, 0 and 1."""
    return pd.DataFrame({"hour": [1, 2, 0], "wanted": [20.0, 30.0, 10.0]}).sort_values("hour")


def tracking(cost, data):
    return pantoja.Problem(lambda x, u: x + u, [0.0], cost, data=data)


def test_a_series_is_read_by_position(table):
    result = pantoja.solve(tracking(lambda x, u, wanted: (u[0] - wanted) ** 2, table["wanted"]), np.zeros(3))
    assert result.success and np.allclose(result.u, [10, 20, 30])


@pytest.mark.parametrize("convert", [lambda t: t, lambda t: t.astype(float), lambda t: t.assign(day=list("abc"))])
def test_each_stage_gets_its_row_of_a_data_frame(table, convert):
    problem = tracking(lambda x, u, row: (u[0] - row["wanted"] - row.hour) ** 2, convert(table))
    result = pantoja.solve(problem, np.zeros(3))
    assert result.success and np.allclose(result.u, [10, 21, 32])
    assert result.stats.recordings == 2 or "day" in problem.data


def test_a_controller_takes_new_rows_by_position(table):
    controller = pantoja.Controller(tracking(lambda x, u, row: (u[0] - row.wanted) ** 2, table), np.zeros(3))
    assert np.allclose(controller.solve(data=table[::-1]).u, [30, 20, 10])
    assert np.allclose(pickle.loads(pickle.dumps(controller)).solve().u, [30, 20, 10])


def test_a_model_may_return_a_series(pd):
    A = pd.DataFrame([[0.5, 0.2], [0.0, 1.0]], index=["room", "wall"], columns=["room", "wall"])
    problem = pantoja.Problem(lambda x, u: A @ x + np.array([u[0], 0]), [1, 1], lambda x, u: u @ u, lambda x: x[0] ** 2)
    result = pantoja.solve(problem, np.zeros(1))
    assert result.success and np.isclose(result.cost, 0.245) and np.isclose(result.u[0], -0.35)


@pytest.mark.parametrize("x0", [np.array([[1.0], [2.0]]), [[1.0], [2.0]]])
def test_a_column_is_the_vector(x0):
    result = pantoja.solve(
        pantoja.Problem(lambda x, u: x + u, x0, lambda x, u: u @ u, lambda x: x @ x), np.zeros((1, 2))
    )
    assert result.success and np.isclose(result.cost, 2.5)


def test_a_cost_that_needs_a_column_is_refused():
    goal = np.array([[3.0], [4.0]])
    problem = pantoja.Problem(lambda x, u: x + u, goal / 2, lambda x, u: u @ u, lambda x: np.sum((x - goal) ** 2))
    with pytest.raises(ValueError, match="x0 is a column, but final_cost gets 1-D arrays"):
        pantoja.solve(problem, np.zeros((1, 2)))


def fit(misfit, seen):
    problem = pantoja.Problem(
        lambda x, u: x, lambda level: [level], misfit, data=seen, parameters={"level": pantoja.Free(0.0)}
    )
    return pantoja.solve(problem, np.zeros((4, 0)))


def test_a_masked_reading_adds_nothing():
    seen = np.ma.masked_equal([[1.0], [-999.0], [2.0], [6.0]], -999.0)
    result = fit(lambda x, u, row: np.ma.filled((x - row) ** 2, 0).sum(), seen)
    assert result.success and np.isclose(result.parameters["level"], 3)
    with pytest.raises(ValueError, match="at stage 1.*np.ma.filled"):
        fit(lambda x, u, row: ((x - row) ** 2).sum(), seen)


MASKED = {"np": np, "m": np.ma.masked_equal([1.5, -999.0, 2.5], -999.0), "gappy": np.array([1.0, np.nan, 2.0])}


@pytest.mark.parametrize(
    "text",
    lines("""
((m - x) ** 2).sum() + np.sum(np.sin(x * m)) + np.ma.sum(m / x) + (x[0] + m)[2] ** 2
np.mean(abs(x - m) ** 3) + np.ma.mean(x * x * m) + (m * x[1]).count() * x[0]
np.log(x * m).filled(0.0) + np.ma.filled((x / m) ** 0.5, 1.0) + np.exp(m[1] * x).filled(2.0)
(np.outer(x, x) * m).sum(axis=0).compressed() + np.ma.masked_invalid((x - gappy) ** 2).sum()
"""),
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_masked_arithmetic(text):
    assert_differentiates(function_of(text, MASKED))


@pytest.mark.parametrize("text", ["np.sum(np.asarray(x - m))", "np.max(x - m)", "x @ m", "(x - m).data[1]"])
def test_what_lies_under_a_mask_is_not_given_out(text):
    with pytest.raises(adtape.TapeError):
        adtape.grad(function_of(text, MASKED))(np.ones(3))


GAPS = [[0.0, np.nan], [np.nan, np.nan], [4.0, np.nan], [np.nan, np.nan]]


@pytest.mark.parametrize(
    "states", [GAPS, np.ma.masked_invalid(GAPS), [[0, None], [None, None], [4, None], [None, None]]]
)
def test_gaps_in_a_guess_are_filled(states):
    problem = pantoja.Problem(lambda x, u: x + u, [0.0, 7.0], lambda x, u: u @ u, lambda x: x @ x)
    np.testing.assert_array_equal(state_guess(states, 3, lambda: problem.x0), [[0, 7], [2, 7], [4, 7], [4, 7]])
    result = pantoja.solve(problem, np.zeros((3, 2)), states=states)
    assert result.success and np.isclose(result.cost, 49 / 4)
    with pytest.raises(ValueError, match="states must be finite, but at stage 0"):
        pantoja.certify(problem, result.u, states=states)


@settings(max_examples=30)
@given(st.lists(st.booleans(), min_size=3, max_size=12))
def test_gaps_in_a_straight_line_are_filled_exactly(missing):
    line = 2.0 * np.arange(len(missing) + 2) - 3
    filled = state_guess(np.ma.array(line, mask=[False, *missing, False]), len(missing) + 1, lambda: np.zeros(1))
    np.testing.assert_allclose(filled[:, 0], line)


@pytest.mark.parametrize("rate", [lambda t, x, u: [t], lambda x, t, u: [t], lambda time, state: [time]])
def test_scipys_order_of_arguments_is_refused(rate):
    with pytest.raises(TypeError, match="as for SciPy's integrators"):
        pantoja.rk4(rate, 0.1)
    with pytest.raises(TypeError, match="as for SciPy's integrators"):
        pantoja.Problem(rate, [0.0])


def test_a_state_may_be_called_t():
    problem = pantoja.Problem(pantoja.rk4(lambda t, u, i: u, 0.5), [0.0], lambda x, u: u @ u)
    assert np.isclose(pantoja.simulate(problem, np.ones(4))[-1, 0], 2)


def test_rk4_inside_a_model_with_a_free_step():
    """Least time for a cart, in two parts of free length. It is 2, with the switch between them."""

    def dynamics(x, u, i, first, second):
        return pantoja.rk4(lambda x, u: [x[1], u[0]], (first if i < 10 else second) / 10)(x, u)

    problem = pantoja.Problem(
        dynamics,
        [1.0, 0.0],
        final_cost=lambda x, first, second: first + second,
        bounds=(-1, 1),
        final_constraints=pantoja.Constraint(lambda x: x, equals=0),
        parameters={"first": pantoja.Free(1.3, 0.6), "second": pantoja.Free(1.3, 0.6)},
    )
    result = pantoja.solve(problem, np.repeat([-0.5, 0.5], 10))
    assert result.success and np.isclose(result.cost, 2, rtol=1e-6), result


def test_a_problem_that_cannot_fit_is_refused_with_its_size(monkeypatch):
    problem = pantoja.Problem(lambda x, u: x + u, np.ones(50), lambda x, u: x @ x + u @ u, state_bounds=(0, None))
    with pytest.raises(MemoryError, match=r"u0, of shape \(10000000000000, 50\), is too large.*4000TB.*memory="):
        pantoja.solve(problem, np.broadcast_to(0.0, (10**13, 50)))
    monkeypatch.setattr(too_large, "available_memory", lambda: 10**8)
    with pytest.raises(MemoryError, match="50,000 stages, 50 state.* and 50 control.* too large.*100MB is free"):
        pantoja.solve(problem, np.broadcast_to(0.0, (50_000, 50)))


@pytest.mark.parametrize("call", [pantoja.solve, pantoja.Controller])
def test_a_failure_to_allocate_gives_the_size_and_advice(monkeypatch, call):
    monkeypatch.setattr("pantoja._horizon.plan._carved", lambda *_: np.empty(10**16))
    with pytest.raises(MemoryError, match=r"7 stages, 2 state\(s\) and 1 control\(s\) is too large.*memory="):
        call(pantoja.Problem(lambda x, u: x + u, [1.0, 2.0], lambda x, u: x @ x + u @ u), np.zeros(7))
