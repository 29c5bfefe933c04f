"""A benchmark means something only if its peers compute the right thing and its verdicts are right."""

import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest
from oracle import dense

import pantoja
from bench import plants
from bench.counting import stage_counts
from bench.timing import Target, interleaved, require_agreement, target_table

needs_casadi = pytest.mark.skipif(not find_spec("casadi"), reason="needs the bench extra")


def controls(plant):
    return np.random.default_rng(0).normal(0, 0.1, plant.u0.shape)


def assert_newton_direction(direction, plant):
    _, gradient, hessian = dense(plant.step, plant.cost, plant.final, plant.x0, controls(plant))
    require_agreement(plant.name, {"oracle": np.linalg.solve(hessian, -gradient), "peer": direction.ravel()}, 1e-9)


@needs_casadi
@pytest.mark.parametrize(
    ("name", "stages", "compiled"), [("cartpole", 40, True), ("quadrotor", 12, False), ("rod", 11, False)]
)
def test_casadi_step(name, stages, compiled):
    from bench import casadi_step

    if compiled and not shutil.which("gcc"):
        pytest.skip("needs gcc")
    plant = plants.build(name, stages)
    assert_newton_direction(casadi_step.prepare(plant, compiled)(plant.x0, controls(plant)), plant)


def jax_direction(name, stages, options):
    from bench import jax_step

    plant = plants.build(name, stages, numpy=jax_step.jnp, **options)
    return jax_step.prepare(plant)(plant.x0, controls(plant))


@pytest.mark.skipif(not find_spec("jax"), reason="needs the bench extra")
def test_jax_step():
    # JAX starts threads, which would make it unsafe for any later test to fork.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        direction = pool.submit(jax_direction, "rod", 10, {"cells": 5}).result()
    assert_newton_direction(direction, plants.build("rod", 10, cells=5))


@needs_casadi
@pytest.mark.parametrize("solver", ["fatrop", "ipopt"])
def test_shooting_finds_a_minimum(solver):
    from bench.shooting import Shooting

    plant = plants.build("cartpole", 20)
    x, u, cost = Shooting(plant, solver).solve(plant.x0, plants.rollout(plant, plant.u0), plant.u0)
    exact, gradient, hessian = dense(plant.step, plant.cost, plant.final, plant.x0, u)
    assert cost == pytest.approx(exact, rel=1e-8)
    assert np.abs(gradient).max() < 1e-7 < np.linalg.eigvalsh(hessian)[0]
    np.testing.assert_allclose(x, plants.rollout(plant, u), atol=1e-8)


@needs_casadi
def test_fatrop_tracks_each_new_reference():
    from bench.control_loop import STAGES, Fatrop, tracking_plant

    plant, random = tracking_plant(), np.random.default_rng(0)
    controller = Fatrop(plant)
    for x0 in (plant.x0, -plant.x0):
        reference = random.normal(0, 0.1, (STAGES + 1, 4))
        cost = controller.plan(x0, reference)
        exact, gradient, _ = dense(plant.step, plant.cost, plant.final, x0, controller.u, reference)
        assert cost == pytest.approx(exact, rel=1e-8)
        assert np.abs(gradient).max() < 1e-7


@pytest.mark.parametrize("wrong", [1.001, np.nan])
def test_a_wrong_answer_stops_the_run(wrong):
    with pytest.raises(SystemExit, match="work: c and a differ"):
        require_agreement("work", {"a": 1.0, "b": 1.0, "c": wrong}, 1e-6)


def test_operations_are_counted_within_the_papers_bound():
    q, p, W, *_ = counts = stage_counts(plants.build("cartpole", 5))
    stats = pantoja.newton_step(plants.as_problem(plants.build("cartpole", 100)), np.zeros(100)).stats
    assert (q, p) == (4, 1) and W < counts.per_stage(stats, 100) < 6 * (p + q + 1) * W + counts.matrix_bound


def test_calls_take_turns():
    order = []
    counts = interleaved({"a": lambda: order.append("a"), "b": lambda: order.append("b")}, repeats=3, summary=len)
    assert ("".join(order), counts) == ("ababab", {"a": 3, "b": 3})


@pytest.mark.parametrize(
    ("value", "at_most", "verdict"), [(3, False, "met"), (1, False, "MISSED"), (3, True, "MISSED"), (2, True, "met")]
)
def test_verdicts(value, at_most, verdict):
    assert verdict in target_table([Target("work", "ratio", value, 2, at_most)])


def test_the_integrated_cartpole_is_the_swing_up():
    from bench.libraries import integrated_cartpole

    integrated, plant = integrated_cartpole(200), plants.build("swingup", 200)
    u = controls(plant)[:20]
    np.testing.assert_allclose(plants.rollout(integrated, u), plants.rollout(plant, u), atol=1e-7)
