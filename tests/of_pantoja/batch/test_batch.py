import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import loky
import numpy as np
import pytest

import pantoja
from support.scripts import run_script

U0 = np.zeros((3, 1))


def aiming_at(target):
    return pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: (u[0] - target) ** 2)


def raising(error):
    def dynamics(x, u):
        raise error()

    return pantoja.Problem(dynamics, [0.0])


def check_a_mixed_batch(executor):
    class Odd(Exception):
        def __init__(self):
            super().__init__("cannot be rebuilt")

    problems = [aiming_at(2.0), raising(lambda: KeyError("mass")), aiming_at(3.0), raising(Odd), aiming_at(4.0)]
    results = pickle.loads(pickle.dumps(pantoja.solve_many(problems, U0, executor, tol=1e-9)))
    assert [result.success for result in results] == [True, False, True, False, True]
    np.testing.assert_allclose([result.x[-1, 0] for result in results[::2]], [6, 9, 12])
    assert all(result.certificate.positive_definite for result in results[::2])
    assert isinstance(results[1].error, KeyError) and "at stage 0" in results[1].message
    assert "in dynamics" in results[1].traceback and "cannot be rebuilt" in str(results[3].error)
    assert results[1].status == "failed" and min(results, key=lambda result: result.cost).success


@pytest.fixture
def cores(monkeypatch):
    return lambda count: monkeypatch.setattr(loky, "cpu_count", lambda: count)


@pytest.mark.parametrize("count", [1, 2])
def test_on_local_cores(count, cores):
    cores(count)
    check_a_mixed_batch(None)


def test_on_the_standard_executors():
    for executor in ThreadPoolExecutor(2), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")):
        with executor:
            check_a_mixed_batch(executor)


def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        check_a_mixed_batch(client.get_executor())


def test_a_dead_worker_and_a_model_that_cannot_be_pickled_lose_nothing_else(cores):
    cores(2)
    lock, parent = threading.Lock(), os.getpid()
    fatal = pantoja.Problem(lambda x, u: os.getpid() == parent or os._exit(1), [0.0])
    locked = pantoja.Problem(lambda x, u: x + lock.locked(), [0.0], lambda x, u: u @ u)
    results = pantoja.solve_many([aiming_at(1.0), fatal, locked, aiming_at(2.0), aiming_at(3.0)], U0)
    assert [result.success for result in results] == [True, False, True, True, True]
    assert isinstance(results[1].error, loky.BrokenProcessPool)


def test_workers_are_used_again_until_their_surroundings_change(cores, monkeypatch):
    def seen():
        problem = pantoja.Problem(lambda x, u: [os.getpid(), float(os.environ["LOAD"])], [0.0, 0.0])
        return {tuple(result.x[-1]) for result in pantoja.solve_many(problem, [U0, U0])}

    cores(2)
    monkeypatch.setenv("LOAD", "1")
    first = seen()
    assert len(first) == 2 and seen() == first
    monkeypatch.setenv("LOAD", "2")
    assert {load for _, load in seen()} == {2}


def test_a_script_needs_no_guard_and_workers_see_its_parameters_and_registered_functions(tmp_path):
    (tmp_path / "plant.py").write_text("TARGET = 1.0\ndef cost(x, u):\n    return (u[0] - TARGET) ** 2\n")
    (tmp_path / "study.py").write_text(
        "import loky, numpy as np, adtape, pantoja, plant\n"
        "loky.cpu_count, plant.TARGET = lambda: 2, 5.0\n"
        "def opaque(v): return np.exp(float.fromhex(float.hex(v)))\n"
        "adtape.register(opaque, np.exp, np.exp)\n"
        "costs = plant.cost, lambda x, u: opaque(u[0]) - np.exp(2) * u[0]\n"
        "results = pantoja.solve_many([pantoja.Problem(lambda x, u: x, [0], cost) for cost in costs], [0.0])\n"
        "print([round(float(result.u[0]), 6) for result in results], results[1].certificate.positive_definite)\n"
    )
    run = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (run.stdout, run.stderr) == ("[5.0, 2.0] True\n", "")


@pytest.mark.parametrize(
    ("count", "starts", "shapes"),
    [
        (None, [np.zeros(2), np.zeros((3, 1))], [(2,), (3, 1)]),
        (None, np.zeros((2, 3, 1)), [(3, 1)] * 2),
        (None, U0, [(3, 1)]),
        (None, [], []),
        (3, U0, [(3, 1)] * 3),
        (2, [U0], [(3, 1)] * 2),
        (2, (np.zeros(n) for n in (4, 5)), [(4,), (5,)]),
        (0, U0, []),
    ],
)
def test_problems_pair_with_starts(count, starts, shapes, cores):
    cores(1)
    problems = aiming_at(1.0) if count is None else [aiming_at(1.0)] * count
    assert [result.u.shape for result in pantoja.solve_many(problems, starts)] == shapes


def test_mistakes_in_the_call_raise_at_once():
    problem = aiming_at(1.0)
    with pytest.raises(ValueError, match="2 problems and 3 starts"):
        pantoja.solve_many([problem] * 2, [U0] * 3)
    with pytest.raises(ValueError, match="may be one start or 2"):
        pantoja.solve_many([problem] * 2, np.zeros((2, 5)))
    with pytest.raises(TypeError, match="tolerance"):
        pantoja.solve_many(problem, [U0], tolerance=1)
    with pytest.raises(ValueError, match="method must be"):
        pantoja.solve_many(problem, [U0], method="best")
    with pytest.raises(TypeError, match=r"problems\[1\]"):
        pantoja.solve_many([problem, None], U0)


def test_ctrl_c_stops_the_batch_and_not_just_one_solve(cores):
    def press(info):
        raise KeyboardInterrupt

    cores(1)
    with pytest.raises(KeyboardInterrupt):
        pantoja.solve_many(aiming_at(1.0), [U0, U0], callback=press)


def controls_of_a_batch(_):
    loky.cpu_count = lambda: 2
    return [result.u[0, 0] for result in pantoja.solve_many([aiming_at(2.0), aiming_at(3.0)], U0)]


def test_inside_a_daemonic_worker_it_solves_in_place():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(controls_of_a_batch, [0]) == [pytest.approx([2.0, 3.0])]


def test_libraries_outside_site_packages_go_by_reference(tmp_path):
    """As after `pip install --target .`, which puts them among the user's own files."""
    for library in cloudpickle, loky:
        shutil.copytree(Path(library.__file__).parent, tmp_path / library.__name__)
    files = {
        "gadget/__init__.py": "from .core import half",
        "gadget/core.py": "import threading\nlock = threading.Lock()\ndef half():\n    with lock: return 0.5",
        "gadget-1.0.dist-info/METADATA": "Name: gadget\nVersion: 1.0",
        "gadget-1.0.dist-info/RECORD": "gadget/__init__.py,,\ngadget/core.py,,",
        "plant.py": "import gadget\naim = 0.0\ndef cost(x, u): return (u[0] - aim * gadget.half()) ** 2",
        "study.py": """
import loky, numpy as np, pantoja, plant
plant.aim = 6.0
problem = pantoja.Problem(lambda x, u: x + u, [0.0], plant.cost)
with loky.ProcessPoolExecutor(1) as executor:
    (result,) = pantoja.solve_many(problem, [np.zeros(1)], executor)
print(round(result.u[0], 9) if result.success else result)
""",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert run_script(tmp_path / "study.py", tmp_path) == "3.0\n"


@pytest.mark.parametrize("options, units", [({}, {"sweep"}), ({"method": "interior"}, {"run_pass", "run_iterations"})])
def test_a_batch_waits_for_the_machine_code_that_its_workers_need(monkeypatch, options, units):
    def wait(engine, *wanted):
        raise InterruptedError({library.function.__name__ for library in wanted})

    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    monkeypatch.setattr("pantoja._batch.many.runs_native", wait)
    with pytest.raises(InterruptedError) as waited:
        pantoja.solve_many(aiming_at(1.0), [U0, U0], **options)
    assert waited.value.args == (units,)
