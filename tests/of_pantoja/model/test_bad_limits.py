"""Bad constraints, parameters and guesses get an error that names the cause, before any iteration."""

import numpy as np
import pytest

import pantoja
from pantoja import Constraint, Free, solve
from problems.cart import U0, N, cart, coast


def at_row(row, value):
    return np.where(np.arange(N)[:, None] == row, value, -9.0)


def limit(function=lambda x, u: x, *limits, **keywords):
    return cart(constraints=Constraint(function, *limits, name="wall", **keywords))


def refusal(problem, u0=U0, **options):
    with pytest.raises((ValueError, TypeError)) as caught:
        solve(problem(), u0, callback=pytest.fail, **options)
    return " ".join([str(caught.value), *getattr(caught.value, "__notes__", ())])


PROBLEMS = {
    "crossed": (lambda: limit(coast, at_row(4, 2.0), 1), "'wall'", "stage 4", "2.0", "1.0"),
    "NaN": (lambda: limit(coast, at_row(4, np.nan)), "'wall'", "stage 4", "nan"),
    "no room": (lambda: limit(coast, np.inf), "'wall'", "finite value between"),
    "no limit": (lambda: limit(coast), "'wall' has no limit"),
    "both": (lambda: limit(coast, 0, equals=1), "'wall' has both"),
    "equal to NaN": (lambda: limit(coast, equals=[0, np.nan]), "'wall'", "entry 1", "some stages only"),
    "a limit that is a function": (lambda: limit(coast, lambda T: T), "'wall'", "subtract it"),
    "no charge": (lambda: limit(coast, 0, soft=0), "soft of constraint 'wall'", "above 0"),
    "soft=True": (lambda: limit(coast, 0, soft=True), "soft of constraint 'wall'", "True"),
    "sides that differ": (lambda: limit(coast, [0, 0], [1, 1, 1]), "'wall'", "(2,) and (3,)"),
    "too wide": (lambda: limit(coast, [0, 0, 0]), "'wall'", "(3,)", "2 values"),
    "too long": (lambda: limit(coast, np.zeros((N + 1, 2))), "'wall'", "(11, 2)", "10 stages"),
    "nothing returned": (lambda: limit(lambda x, u: None, 0), "'wall' returned None at stage 0", "return statement"),
    "a comparison": (lambda: limit(lambda x, u: x[0] < 2, 0), "'wall' returned a truth value"),
    "a matrix": (lambda: limit(lambda x, u: np.outer(x, x), 0), "'wall' returned shape (2, 2)"),
    "a length that changes": (lambda: limit(lambda x, u, i: x[: 2 - (i > 4)], [0, 0]), "'wall'", "stage 5", "follow"),
    "no control": (lambda: limit(lambda x: x, 0), "'wall' takes (x)", "(x, u)"),
    "a bare function": (lambda: cart(constraints=[coast]), "constraints must be a pantoja.Constraint"),
    "unnamed": (lambda: cart(final_constraints=Constraint(lambda x: None, 0)), "final_constraints[0]", "stage 10"),
    "state_bounds crossed": (lambda: cart(state_bounds=(at_row(4, 2.0), 1)), "state_bounds", "stage 5", "2.0"),
    "state_bounds NaN": (lambda: cart(state_bounds=(0, [1, np.nan])), "state_bounds", "entry 1", "nan"),
    "state_bounds too wide": (lambda: cart(state_bounds=(0, [1, 1, 1])), "state_bounds", "(3,)"),
    "state_bounds no pair": (lambda: cart(state_bounds=1), "state_bounds must be a pair"),
    "nothing takes it": (lambda: cart(parameters={"mass": 1}), "'mass' is taken by no function"),
    "the state's name": (lambda: cart(parameters={"x": 1}), "'x'", "dynamics takes the state"),
    "the control's name": (lambda: cart(parameters={"u": Free(1)}), "'u'", "dynamics takes the control"),
    "a NaN parameter": (lambda: cart(parameters={"h": np.nan}), "'h' must be finite"),
    "a crossed parameter": (lambda: cart(parameters={"h": Free(1, 2, 1)}), "Free", "lower is 2.0"),
    "x0 of no parameter": (lambda: cart(x0=lambda a: a), "x0 must be an array, or a function of the parameters"),
    "x0=Free": (lambda: cart(x0=Free([0, 0])), "x0=lambda start"),
    "h=Free": (lambda: pantoja.rk4(coast, Free(1)), "lambda T"),
    "two steps": (lambda: cart(dynamics=pantoja.rk4(coast, lambda: [0.1, 0.2])), "h returned", "not one number"),
    "no step": (lambda: cart(dynamics=pantoja.rk4(coast, lambda: None)), "h returned None"),
    "an empty parameter": (lambda: Free([]), "is empty"),
    "few state names": (lambda: cart(state_names=["a"]), "state_names has 1"),
    "many state names": (lambda: cart(state_names=[*"abc"]), "state_names has 3", "2 state"),
    "many control names": (lambda: cart(control_names=[*"ab"], final_constraints=None), "control_names has 2"),
    "a name twice": (lambda: cart(state_names=[*"aa"]), "state_names must all differ"),
}


@pytest.mark.parametrize("case", PROBLEMS)
def test_a_bad_problem(case):
    problem, *words = PROBLEMS[case]
    message = refusal(problem)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("states", "words"),
    [
        (np.zeros((N, 2)), ["11 rows", "(10, 2)"]),
        (np.zeros((2, N + 1)), ["11 rows", "(2, 11)"]),
        (np.zeros((N + 1, 3)), ["length 3", "the state has 2"]),
        (np.where(np.arange(N + 1)[:, None] == 3, [np.inf, 7], 0), ["finite", "stage 3", "inf"]),
        ("a line", ["real numbers"]),
    ],
)
def test_a_bad_guess_of_the_states(states, words):
    message = refusal(cart, states=states)
    assert "states" in message and all(word in message for word in words), message


def test_no_controls_need_something_else_to_choose():
    assert "u0 has no controls" in refusal(lambda: cart(control_names=None), np.zeros((N, 0)))


def test_a_length_may_not_follow_the_state():
    with pytest.raises(ValueError, match="'wall' returned 2 values at stage .* not on x or u"):
        solve(limit(lambda x, u: x[: 1 + (x[0] < 0.5)], -5), U0)


NEEDS = {
    "state_bounds": {"state_bounds": (-9, 9)},
    "constraints": {"constraints": Constraint(coast, -9, soft=1)},
    "final_constraints": {"final_constraints": Constraint(lambda x: x, -9)},
    "free parameters": {"parameters": {"h": Free(0.1)}},
}
METHODS = ["newton", "trust-region", "curvilinear", "subspace", "ddp", "ilqr", "dogleg-nt", "dogleg-ddp1"]


@pytest.mark.parametrize("need", NEEDS)
def test_what_cannot_honour_a_constraint_refuses(need):
    problem = cart(**{"final_constraints": None} | NEEDS[need])
    for method in METHODS:
        assert f"{method!r} cannot take {need}" in refusal(lambda: problem, method=method)
    with pytest.raises(ValueError, match=f"cannot honour the problem's {need}"):
        pantoja.objective(problem, U0)


def test_single_shooting_refuses_a_guess_of_the_states():
    message = refusal(lambda: cart(final_constraints=None), method="ddp", states=np.zeros((N + 1, 2)))
    assert "cannot take a guess of the states" in message
