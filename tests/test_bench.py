"""A benchmark means something only if its peers compute the right thing and its verdicts are right."""

import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

import pantoja
from bench import methods, plants
from bench.counting import stage_counts
from bench.timing import Target, interleaved, require_agreement, target_table
from problems import answers, tasks
from support.oracle import dense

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
    from bench.rivals import casadi_step

    if compiled and not shutil.which("gcc"):
        pytest.skip("needs gcc")
    plant = plants.build(name, stages)
    assert_newton_direction(casadi_step.prepare(plant, compiled)(plant.x0, controls(plant)), plant)


def jax_direction(name, stages, options):
    from bench.rivals import jax_step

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
    from bench.rivals.shooting import Shooting

    plant = plants.build("cartpole", 20)
    x, u, cost = Shooting(plant, solver).solve(plant.x0, plants.rollout(plant, plant.u0), plant.u0)
    exact, gradient, hessian = dense(plant.step, plant.cost, plant.final, plant.x0, u)
    assert cost == pytest.approx(exact, rel=1e-8)
    assert np.abs(gradient).max() < 1e-7 < np.linalg.eigvalsh(hessian)[0]
    np.testing.assert_allclose(x, plants.rollout(plant, u), atol=1e-8)


@needs_casadi
@pytest.mark.parametrize("solver", ["fatrop", "ipopt"])
@pytest.mark.parametrize("build", [tasks.shuttle, tasks.lotka_volterra, tasks.periodic_cruise, tasks.battery])
def test_scattered_derivatives_are_casadis_own(build, solver):
    import casadi as ca

    from bench.constrained.transcription import Transcription

    task = build(30)
    layout, random = Transcription(task, staged=solver == "fatrop"), np.random.default_rng(0)
    problem, functions = layout.program(solver)
    w, y = np.zeros(layout.size), random.normal(size=layout.height)
    w[layout.x], w[layout.u], w[layout.p] = answers.start(task)
    variables, f, g = problem.values()
    hessian, slope = ca.hessian(0.7 * f + ca.dot(y, g), variables)
    gradient, jacobian = ca.gradient(f, variables), ca.jacobian(g, variables)
    wanted = (
        [gradient, g, jacobian, slope, hessian] if solver == "fatrop" else [f, gradient, g, jacobian, ca.triu(hessian)]
    )
    found = [value for function in functions[3:] for value in function.call([w, [], 0.7, y][: function.n_in()])]
    for ours, theirs in zip(found, ca.Function("wanted", [variables], wanted)(w), strict=True):
        np.testing.assert_allclose(ours.full(), theirs.full(), rtol=1e-8, atol=1e-11)


@needs_casadi
@pytest.mark.parametrize("solver", ["Fatrop", "IPOPT"])
@pytest.mark.parametrize("build", [tasks.periodic_cruise, tasks.runaway, tasks.orbit_raising])
def test_peers_reach_the_reference_optimum(build, solver):
    from bench.constrained.peer import EXPANDED, Peer

    task = build()
    peer = Peer(task, solver, EXPANDED)
    peer.start_from(*answers.start(task))
    peer.solve()
    assert answers.holds(task, peer.answer())
    assert peer.answer().cost == pytest.approx(tasks.KNOWN[task.name]["optimum"], rel=1e-5)


@needs_casadi
@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_warm_peers_follow_the_loop_from_one_cached_library(tmp_path, monkeypatch):
    from bench.constrained import control_loop
    from problems import loops

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    loop = loops.carry()
    states, costs, limited = control_loop.steer(loop, 6)
    fatrop = control_loop.Warm(loop.task, "Fatrop", control_loop.MAPPED, 1e-3)
    costs[-1] *= 1.001
    (run,) = control_loop.replay([fatrop], states, costs, loop.period)
    assert (limited, run[:, 2].tolist(), run[:, 3].tolist()) == (6, [1] * 5, [1] * 4 + [0])
    assert len(list((tmp_path / "pantoja-bench").iterdir())) == 1


@pytest.mark.parametrize(
    ("change", "holds"),
    [
        ({}, True),
        ({"x0": np.array([1.0, 1e-4])}, False),
        ({"step": lambda x, u, i, p: tasks.coast(x, u, 1.0001)}, False),
        ({"step": lambda x, u, i, p: x * np.nan}, False),
        ({"final": lambda x, p: 2.001}, False),
        ({"bounds": (-0.999, 1)}, False),
        ({"state_bounds": (-0.999, np.inf)}, False),
        ({"path": [(lambda x, u, i, p: u, -1, 0.999)]}, False),
        ({"terminal": [tasks.equal(lambda x, p: x, 0, 1e-4)]}, False),
        ({"free": (1, 0, 1.999)}, False),
    ],
)
def test_a_false_success_is_caught(change, holds):
    x, u = np.array([[1, 0], [0.5, -1], [0, 0]]), np.array([[-1.0], [1.0]])
    answer = answers.Answer(True, "", 1, 2.0, x, u, np.array([2.0]))
    assert answers.holds(replace(tasks.minimum_time(2), **change), answer) is holds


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


def test_the_benchmark_counts_certified_starts(capsys):
    methods.main(["--starts", "2", "--methods", "ddp", "--plants", "dtoc2"])
    cells = [cell.strip() for cell in capsys.readouterr().out.splitlines()[-1].split("|")]
    assert cells[1:5] == ["dtoc2(50)", "ddp", "2/2", "0"]
