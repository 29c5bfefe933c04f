"""The iterates and counts that Murray and Yakowitz, and Liao, published."""

import numpy as np
import pytest

import pantoja
from problems import models
from problems.models import as_problem

LIAO = {"radius": 1.0, "grow": False, "delta": 0.01, "gtol": 1e-6}
DOGLEGS = ["dogleg-nt", "dogleg-ddp1", "dogleg-ddp2"]

TABLE_2 = {
    "ddp": [
        (-0.4762, -0.4053, 1.2178),
        (-0.7004, -0.5661, 1.0949),
        (-0.7313, -0.5814, 1.0934),
        (-0.7318, -0.5815, 1.0934),
    ],
    "newton": [
        (-0.4348, -0.3913, 1.2566),
        (-0.6813, -0.5596, 1.0971),
        (-0.7304, -0.5812, 1.0934),
        (-0.7318, -0.5815, 1.0934),
    ],
}
TABLE_3 = {
    "ddp": [-0.6679, -0.6056, -0.5580, -0.5154, -0.4612],
    "newton": [-0.4873, -0.4856, -0.4813, -0.4711, -0.4393],
}
TABLE_4 = {
    "ddp": [27.5, 9.39112, 6.09578, 5.88887, 5.88762, 5.88762],
    "newton": [27.5, 11.12318, 6.60392, 5.91434, 5.88767, 5.88762],
}


def example(n, method, iterations):
    model = models.dtoc6(n + 1)
    return pantoja.solve(as_problem(model), model.u0, method=method, max_iterations=iterations)


def test_murray_and_yakowitz_table_1():
    results = [example(2, "ddp", k) for k in range(5)]
    alphas = np.diff([result.u[0, 0] for result in results])
    assert alphas == pytest.approx([-0.4762, -0.2242, -0.0309, -0.0005], abs=1.5e-4)
    betas = [result.gains[1, 0, 0] for result in results[:4]]
    assert betas == pytest.approx([-0.2500, -0.2895, -0.2947, -0.2952], abs=1.5e-4)


@pytest.mark.parametrize("method", ["ddp", "newton"])
def test_murray_and_yakowitz_tables_2_to_4(method):
    for k, row in enumerate(TABLE_2[method], 1):
        result = example(2, method, k)
        assert (*result.u[:, 0], result.cost) == pytest.approx(row, abs=1.5e-4)
    assert example(5, method, 1).u[:, 0] == pytest.approx(TABLE_3[method], abs=1.5e-4)
    history = example(5, method, 5).history
    assert [entry.cost for entry in history] == pytest.approx(TABLE_4[method], abs=1.5e-5)
    assert not any(entry.regularisation for entry in history)


def gradient_evaluations(model, method, start=0.0):
    result = pantoja.solve(as_problem(model), model.u0 + start, method=method, options=LIAO)
    assert result.success
    assert result.history[-1].gradient_norm < 1e-6
    return result.iterations + 1


@pytest.mark.parametrize("method", DOGLEGS)
def test_liao_table_4(method):
    counts = [gradient_evaluations(models.dtoc6(n + 1), method) for n in (10, 20, 30, 40, 50, 70, 90, 100)]
    assert counts == [9, 13, 17, 21 if method == "dogleg-nt" else 20, 24, 30, 35, 38]


@pytest.mark.parametrize(
    ("mu", "published"), [(0.0, (10, 10)), (0.005, (10, 10)), (0.05, (8, 9)), (0.5, (7, 7)), (1.0, (6, 7))]
)
def test_liao_table_1(mu, published):
    counts = [gradient_evaluations(models.dtoc1(N, mu), "dogleg-nt") for N in (10, 50)]
    assert counts == pytest.approx(published, abs=1)


def test_liao_problem_5():
    assert [gradient_evaluations(models.dtoc5(N), "dogleg-nt", start=1.0) for N in (10, 100)] == [4, 9]
