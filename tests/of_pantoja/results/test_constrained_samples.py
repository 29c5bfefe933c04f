"""A constrained result that version 1 stored opens whole. The samples are never made again."""

import pickle

import numpy as np
import pytest

import pantoja
from pantoja import Constraint, Free
from problems.cart import U0, cart, coast
from support.scripts import ROOT

DATA = ROOT / "tests" / "data"
PROBLEM = cart(
    dynamics=lambda x, u, h, mass: coast(x, u / mass, h),
    final_cost=lambda x, h: 3000 * h,
    bounds=(-4.5, 9),
    state_bounds=([None, -1.25], None),
    constraints=Constraint(lambda x, u: x[1] * u[0], upper=1.5, soft=0.5, name="power"),
    parameters={"h": Free(0.1, 0.01), "mass": 1.0},
)
OPENERS = {"npz": pantoja.load, "pickle": lambda path: pickle.loads(path.read_bytes())}


def numbers(result):
    multipliers = result.multipliers
    parts = [multipliers.bounds, multipliers.state_bounds, multipliers.costates]
    parts += [*multipliers.constraints, *multipliers.final_constraints]
    return [result.cost, result.u, result.x, result.gains, *result.parameters.values(), *parts]


@pytest.mark.parametrize("kind", OPENERS)
def test_a_sample_is_the_answer_with_all_its_parts(kind):
    stored, fresh = OPENERS[kind](DATA / f"constrained-1.{kind}"), pantoja.solve(PROBLEM, U0)
    for old, new in zip(numbers(stored), numbers(fresh), strict=True):
        np.testing.assert_allclose(old, new, rtol=0, atol=1e-4 * np.abs(new).max())
    assert stored.success and stored.violation < 1e-8 and stored.certificate.positive_definite
    assert str(stored).partition("  active")[2] == str(fresh).partition("  active")[2]
    assert all(name in str(stored) for name in ("force", "speed", "'power'", "'rest'", "h = "))
    assert pantoja.solve(PROBLEM, stored).iterations < fresh.iterations
    if kind == "pickle":
        assert stored.sensitivity("mass").cost == pytest.approx(fresh.sensitivity("mass").cost, rel=1e-5)
