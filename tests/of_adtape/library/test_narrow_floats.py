"""A copy in float32 is a rounding with slope 1, and warns only if the result depends on it."""

import numpy as np
import pytest

import adtape
import pantoja
from support.differences import POINTS, assert_differentiates
from support.library_cases import assert_steps, function_of, lines, problem_of

COPIES = lines("""
np.array([x[0] * x[1], x[2]], dtype=T).prod() ** 2
np.sum(np.sin(x.astype(T)) * 0.1 + 1.0) ** 2
T(x[0]) * x[1] + np.asarray(x, T)[2] ** 2
y = np.zeros(3, T); y[:2] = x[1:]; y[2] = x[0] ** 2; y += x; float(y @ y)
y = np.zeros_like(x, dtype=T); y[1] = x[0] * x[1]; y[1] ** 2
y = np.array(x, T); y[0] = x[1] * x[2]; y[0]
np.multiply(x, x, dtype=T)[0] + np.sum(x, dtype=T) ** 2
float(x[0]) * T(0.3) * float(x[1])
T(0.3) * float(x[0]) ** 2 + (np.ones(2, T) * float(x[1]))[0] ** 2
np.clip(x, -0.5, 1).astype(T)[0] ** 3
""")


@pytest.mark.parametrize(("narrow", "tolerance"), [(np.float32, 1e-5), (np.float16, 5e-2)])
@pytest.mark.parametrize("text", COPIES)
def test_derivatives_are_those_of_the_wide_form(text, narrow, tolerance):
    rounded, wide = (function_of(text, {"np": np, "T": kind}) for kind in (narrow, np.float64))
    with pytest.warns(adtape.PrecisionWarning, match=f"{narrow.__name__}.*limits the tolerance") as caught:
        for derivative in (adtape.grad, adtape.hessian):
            found, expected = (derivative(f)(POINTS[0]) for f in (rounded, wide))
            np.testing.assert_allclose(found, expected, atol=tolerance)
    assert len(caught) == 1


def test_a_narrow_complex_copy():
    with pytest.warns(adtape.PrecisionWarning):
        gradient = adtape.grad(lambda x: np.prod((x + 1j).astype(np.complex64)).real)(POINTS[0])
    np.testing.assert_allclose(gradient, np.prod(POINTS[0]) / POINTS[0] - 1, atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_copy_that_is_dropped_costs_nothing(engine):
    def observed(x):
        state = np.array([x[0] + 0.1 * x[1], x[1] * np.cos(x[2])])
        return np.prod((state, np.array(state, dtype=np.float32))[0])

    assert_differentiates(observed)
    assert_steps(observed, engine=engine)


def test_every_stage_rounds_as_the_model_does(engine):
    problem, u = problem_of(lambda x: float(np.float32(x[0] * x[1]))), np.full((20, 1), 0.3)
    x = POINTS[0]
    for control in u:
        x = problem.dynamics(x, control)
    with pytest.warns(adtape.PrecisionWarning) as caught:
        step = pantoja.newton_step(problem, u, engine=engine)
    assert [warning.filename for warning in caught] == [__file__]
    assert step.cost == pytest.approx(np.sum(u * u) + x @ x, rel=1e-14)
    wide = pantoja.newton_step(problem_of(lambda x: x[0] * x[1]), u, engine=engine)
    np.testing.assert_allclose(step.direction, wide.direction, atol=1e-6)


@pytest.mark.filterwarnings("ignore::adtape.PrecisionWarning")
def test_a_lost_derivative_still_shows():
    def leaky(x):
        return np.float32(x[0]) + getattr(x[1], "value", x[1])

    with pytest.raises(adtape.TapeError, match="lost"):
        adtape.grad(leaky)(POINTS[0])
