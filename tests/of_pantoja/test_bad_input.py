"""Bad input gets an error that names the cause."""

import math

import numpy as np
import pytest

import pantoja


def make(**changes):
    parts = {
        "dynamics": lambda x, u: x + u,
        "x0": [1.0, 2.0],
        "running_cost": lambda x, u: u @ u,
        "final_cost": lambda x: x @ x,
    }
    return pantoja.Problem(**{**parts, **changes})


U = np.zeros((20, 2))


def spoiled(value):
    u = U.copy()
    u[7, 1] = value
    return u


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x0": [1.0, math.nan]}, r"x0 must be finite.*nan"),
        ({"x0": np.eye(2)}, r"x0.*\(2, 2\)"),
        ({"x0": []}, "x0"),
        ({"x0": "ab"}, "x0 must hold real"),
        ({"x0": [1j, 0]}, "x0 must hold real"),
        ({"dynamics": None}, "dynamics must be a function"),
        ({"dynamics": lambda x: x}, "dynamics takes"),
        ({"final_cost": lambda x, a, b: 0}, "final_cost takes"),
        ({"bounds": (1, -1)}, "lower <= upper"),
        ({"bounds": 3}, "pair"),
        ({"data": 3}, "data"),
    ],
)
def test_a_bad_problem(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"u": spoiled(math.nan)}, r"u must be finite.*stage 7.*nan"),
        ({"u": spoiled(-math.inf)}, r"stage 7.*inf"),
        ({"u": np.zeros((0, 2))}, "empty"),
        ({"u": []}, "empty"),
        ({"u": np.zeros((3, 0))}, "no controls"),
        ({"u": np.zeros((3, 2, 2))}, r"\(3, 2, 2\)"),
        ({"u": 1.0}, "shape"),
        ({"u": None}, "u must hold real"),
        ({"u": [np.zeros(2), np.zeros((2, 2))]}, "stage 1"),
        ({"rhs": np.zeros((20, 3))}, r"rhs.*\(20, 3\)"),
        ({"rhs": spoiled(math.nan)}, "rhs.*stage 7"),
        ({"shift": np.zeros(3)}, "shift"),
        ({"shift": math.nan}, "shift"),
        ({"shift": "1"}, "shift"),
        ({"shift": np.tile([[1.0, 2.0], [0.0, 1.0]], (20, 1, 1))}, "symmetric"),
        ({"engine": "fast"}, "engine"),
        ({"schedule": "revolve"}, "schedule"),
        ({"memory": "lots"}, "memory"),
        ({"memory": -5}, "memory"),
        ({"memory": "-5MB"}, "memory"),
        ({"problem": None}, "Problem"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pantoja.newton_step(**{"problem": make(), "u": U, **arguments})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": lambda x, u: None}, r"dynamics returned None at stage 0.*test_bad_input.py"),
        (
            {"dynamics": lambda x, u, i: x[:1] if i == 17 else x},
            "dynamics returned 1 values at stage 17, but the state has 2",
        ),
        ({"dynamics": lambda x, u: np.outer(x, u)}, r"dynamics returned shape \(2, 2\)"),
        ({"running_cost": lambda x, u: u * u}, "running_cost returned 2 values.*stage 0.*scalar"),
        ({"final_cost": lambda x: x}, "final_cost returned 2 values.*stage 20"),
        ({"dynamics": lambda x, u: x * x * 10}, r"overflows.*stage 7: dynamics gave.*inf.*from x ="),
        ({"running_cost": lambda x, u, i: np.log(5 - i)}, r"stage 5: running_cost gave -inf.*test_bad_input.py"),
        ({"running_cost": lambda x, u: 1e308}, "total cost overflows"),
        ({"dynamics": lambda x, u, d: x + d, "data": np.zeros(5)}, "data has 5 entries.*20"),
        ({"final_cost": lambda x, d: x[0] * d, "data": np.zeros(20)}, "data has 20 entries.*21"),
    ],
)
def test_a_bad_model(changes, message, engine):
    for call in (pantoja.newton_step, pantoja.solve):
        with pytest.raises(ValueError, match=message):
            call(make(**changes), U, engine=engine)


def test_the_models_own_exception_passes_through_with_its_stage(engine):
    def dynamics(x, u):
        if x[0] > 4.5:
            raise KeyError("mine")
        return x + u + 1

    with pytest.raises(KeyError, match="mine") as caught:
        pantoja.newton_step(make(dynamics=dynamics), U, engine=engine)
    assert "stage 4" in caught.value.__notes__[0]


def test_a_domain_error_at_the_given_controls_is_an_error(engine):
    with pytest.raises(ValueError, match="test_bad_input.py") as caught:
        pantoja.solve(make(dynamics=lambda x, u: x - 0.3 + u * math.sqrt(x[0])), U, engine=engine)
    assert "stage 4" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "method must be one of"),
        ({"options": {"radius": 1}}, "no option 'radius'"),
        ({"tol": 0}, "tol"),
        ({"max_iterations": -1}, "max_iterations"),
        ({"max_iterations": 2.5}, "max_iterations"),
        ({"time_limit": -1}, "time_limit"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_settings_for_solve(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pantoja.solve(make(), U, **options)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((spoiled(2.0), 1), "stage 7"),
        ((np.zeros(3), 1), r"shape \(3,\)"),
        ((math.nan, [1, 1]), "nan"),
        ((np.inf, None), "finite"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(ValueError, match=message):
        pantoja.solve(make(bounds=bounds), U)
