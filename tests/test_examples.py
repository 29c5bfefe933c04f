"""The examples check their own answers."""

from dataclasses import replace

import numpy as np
import pytest

import pantoja
from problems.models import cartpole
from support.scripts import ROOT, run_script


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_runs(example, tmp_path):
    if example.stem.startswith("gymnasium"):
        pytest.importorskip("gymnasium")
    assert run_script(example, tmp_path)


def test_a_control_loop_compiles_only_at_its_first_step():
    plant, random = cartpole(20), np.random.default_rng(0)
    # Exact zeros and ones, in the state and in the data, must not become part of the code.
    targets = np.concatenate([np.zeros(21), np.ones(5), random.normal(size=20)])
    problem = pantoja.Problem(
        plant.step, np.zeros(4), lambda x, u, target: plant.cost(x - target, u), data=targets, bounds=(-1, 1)
    )
    x, u, compilations = problem.x0, plant.u0, []
    for i in range(25):
        result = pantoja.solve(replace(problem, x0=x, data=targets[i:]), u, engine="native")
        assert result.success
        x, u = result.x[1] + random.normal(0, 0.01, 4), np.vstack([result.u[1:], result.u[-1:]])
        compilations.append(result.stats.compilations)
    assert not any(compilations[1:])
