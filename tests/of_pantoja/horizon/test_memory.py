"""Schedules and budgets."""

import re
import tracemalloc

import numpy as np
import pytest

import pantoja
from checkpoint import MultiLevel, Revolve, SquareRoot, StoreAll
from pantoja._common.sizes import available_memory, format_size, parse_size
from problems import models
from support.checks import normal, relative

SCHEDULES = [SquareRoot(), MultiLevel(2), MultiLevel(3), Revolve(1), Revolve(4), Revolve(3, block=4, carries=2)]


def traced(call):
    """The result of a call, and the most that it had allocated. A first call takes compilation out."""
    call()
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("schedule", SCHEDULES, ids=repr)
@pytest.mark.parametrize("stages", [1, 2, 13, 16])
def test_every_schedule_gives_the_stored_direction(schedule, stages, engine):
    problem = models.as_problem(models.dtoc2(10))
    for seed in (0, 1):
        u = normal((stages, 2), seed=seed)
        extras = {"shift": normal(u.shape), "rhs": normal(u.shape, seed=5)} if seed else {}
        stored, step = (
            pantoja.newton_step(problem, u, schedule=s, engine=engine, **extras) for s in (StoreAll(), schedule)
        )
        assert relative(step.direction, stored.direction) < 1e-12 and relative(step.gradient, stored.gradient) < 1e-12
        assert (step.cost, step.positive_definite) == (stored.cost, stored.positive_definite)
        assert step.stats.schedule == schedule


@pytest.mark.parametrize("schedule", [SquareRoot(), MultiLevel(2), Revolve(5)], ids=repr)
def test_a_chaotic_plant_is_recomputed_exactly(schedule, engine):
    problem = pantoja.Problem(lambda x, u: 0.99 * np.sin(np.pi * x) + u, [0.3], lambda x, u: x @ x + u @ u)
    u = normal(120, 1e-3)
    stored, step = (pantoja.solve(problem, u, schedule=s, engine=engine, max_iterations=1) for s in (None, schedule))
    assert step.cost == stored.cost and np.array_equal(step.u, stored.u) and np.array_equal(step.x, stored.x)
    assert np.array_equal(step.gains, stored.gains)
    stored, step = (pantoja.newton_step(problem, u[:25], schedule=s, engine=engine) for s in (None, schedule))
    assert relative(step.direction, stored.direction) < 1e-12


@pytest.mark.parametrize("levels", [1, 2, 3])
def test_levels_bound_the_evaluations(levels):
    model = models.cartpole(3000)
    stored, step = (
        pantoja.newton_step(models.as_problem(model), model.u0, schedule=s) for s in (None, MultiLevel(levels))
    )
    assert (
        stored.stats.stage_evaluations < step.stats.stage_evaluations <= (levels + 1) * stored.stats.stage_evaluations
    )


def branching(x, u, i):
    return 0.9 * np.sin(x) + u if x[0] > 0 else 0.5 * x[::-1] + u + 0.1


TABLE = normal((400, 2))
BUDGETED = {
    "quadrotor": (models.as_problem(models.quadrotor(20_000)), np.zeros((20_000, 4)), "native"),
    "wide rod": (models.as_problem(models.rod(cells=100)), np.zeros((300, 2)), "native"),
    "branches": (
        pantoja.Problem(branching, [0.1, 0.2], lambda x, u: x @ x + u @ u),
        normal((20_000, 2), 1.0),
        "native",
    ),
    "a table by index": (
        pantoja.Problem(lambda x, u, i: 0.5 * x + u + TABLE[i], [0.1, 0.2], lambda x, u: x @ x + u @ u),
        np.zeros((400, 2)),
        "native",
    ),
    "a long final cost": (
        pantoja.Problem(lambda x, u: x + u, [0.1], None, lambda x: sum(np.cosh(x[0] / k) for k in range(1, 900))),
        np.zeros(5000),
        "native",
    ),
    "integer controls": (models.as_problem(models.cartpole()), np.zeros((50_000, 1), np.int8), "native"),
    "python rod": (models.as_problem(models.rod(cells=24)), np.zeros((6, 2)), "python"),
}


@pytest.mark.parametrize("name", BUDGETED)
def test_the_least_budget_works_and_is_kept(name):
    problem, u, engine = BUDGETED[name]
    with pytest.raises(ValueError, match="memory=1kB is too small") as caught:
        pantoja.newton_step(problem, u, shift=1, memory="1kB", engine=engine)
    least = re.search(r"least that works is (\S+)", str(caught.value))[1]
    step, peak = traced(lambda: pantoja.newton_step(problem, u, shift=1, memory=least, engine=engine))
    assert peak - 2 * step.direction.nbytes <= parse_size(least) and step.stats.peak_bytes <= parse_size(least)
    assert relative(step.direction, pantoja.newton_step(problem, u, shift=1, engine=engine).direction) < 1e-12


def test_thousands_of_actions_leave_nothing_behind():
    problem, u = pantoja.Problem(lambda x, u: 0.9 * np.sin(x) + u, [1.0], lambda x, u: x @ x + u @ u), np.zeros(3000)
    options = {"memory": "100kB", "schedule": Revolve(12)}
    pantoja.newton_step(problem, u[:20], **options)
    assert traced(lambda: pantoja.newton_step(problem, u, **options))[1] - 2 * u.nbytes <= 100_000


@pytest.mark.parametrize("bounds", [None, (-2, 2)])
def test_a_solve_keeps_its_budget(bounds):
    model = models.quadrotor(4000)
    problem = models.as_problem(model, bounds=bounds)
    result, peak = traced(lambda: pantoja.solve(problem, model.u0, memory="500kB"))
    assert peak <= 500_000 + 6 * model.u0.nbytes
    assert result.success and result.cost == pytest.approx(pantoja.solve(problem, model.u0).cost, rel=1e-12)
    assert result.stats.schedule != StoreAll() and result.x.shape == (4001, 12)


def test_a_larger_budget_recomputes_less():
    problem, u, _ = BUDGETED["quadrotor"]
    counts = [
        pantoja.newton_step(problem, u, shift=1, memory=size).stats.stage_evaluations
        for size in ("0.5MB", "8MB", "1GiB")
    ]
    assert counts[0] > counts[1] > counts[2] == len(u) + 1


def test_a_schedule_that_exceeds_the_budget_is_refused():
    problem, u, _ = BUDGETED["quadrotor"]
    with pytest.raises(ValueError, match=r"too small for schedule=StoreAll\(\).*least that works"):
        pantoja.newton_step(problem, u, memory="2MB", schedule=StoreAll())


def test_with_no_budget_a_small_machine_gets_checkpoints(monkeypatch):
    monkeypatch.setattr("pantoja._horizon.plan.available_memory", lambda: 20_000_000)
    model = models.cartpole(200_000)
    stats = pantoja.newton_step(models.as_problem(model), model.u0, shift=1e6).stats
    assert stats.schedule != StoreAll() and stats.peak_bytes <= 10_000_000


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"proc/self/cgroup": ""}, 1024_000),
        (
            {"proc/self/cgroup": "0::/a/b", "sys/fs/cgroup/a/b/memory.max": "max", "sys/fs/cgroup/a/memory.max": "900"},
            900,
        ),
        (
            {
                "proc/self/cgroup": "3:cpu:/\n2:memory:/gone",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "900",
                "sys/fs/cgroup/memory/memory.usage_in_bytes": "500",
                "sys/fs/cgroup/memory/memory.stat": "total_inactive_file 50",
            },
            450,
        ),
    ],
)
def test_container_limits_are_read(files, expected, tmp_path):
    for name, text in {"proc/meminfo": "MemAvailable:  1000 kB", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == expected


@pytest.mark.parametrize(
    ("text", "size"),
    [("64MB", 64_000_000), ("1.5 GiB", 3 << 29), ("20kb", 20_000), ("2e3", 2000), (4e6, 4_000_000), ("7 bytes", 7)],
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("size", [1, 999, 1000, 1001, 85_999, 999_001, 123_456_789])
def test_a_printed_size_is_enough(size):
    assert size <= parse_size(format_size(size)) <= 1.01 * size
