"""The first run after installing: who waits for a build, and what is left behind. Most builds here are stand-ins."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import time
import types
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest

import pantoja
from pantoja._cli import main
from pantoja._engine import cache, child, runs_native, units
from problems import models
from support.scripts import ROOT

# Stands in for the compiler: it notes each build, and ends when the file `go` appears.
COMPILER = """
import os, sys, time, types

def object_code(unit, folder=os.environ["STAND_IN"]):
    with open(os.path.join(folder, "builds"), "a") as log:
        print(unit, file=log)
    while not os.path.exists(os.path.join(folder, "go")):
        time.sleep(0.01)
    if os.path.exists(os.path.join(folder, "fail")):
        raise MemoryError("no luck")
    return b"code of " + unit.encode()

sys.modules["pantoja._engine.build"] = types.SimpleNamespace(object_code=object_code)
"""
SCRIPT = f"""
import sys, numpy as np, pantoja
from pantoja._engine import child, units
child._START = {COMPILER!r} + child._START
problem = pantoja.Problem(lambda x, u: x + u, [1.0], lambda x, u: x @ x + u @ u)
"""
SOLVE = """
print(pantoja.solve(problem, np.zeros(5)).stats.engine, units._builds["sweeps"]._process.pid, flush=True)
"""


def new_process():
    """Forget all that this process knows of units."""
    units._stop_builds()
    units._code.clear()
    units._failures.clear()


@pytest.fixture
def cold(monkeypatch, tmp_path):
    """An empty cache, with the stand-in compiler. Gives the folder that steers it."""
    for name, folder in {"NUMBA_CACHE_DIR": "cache", "XDG_CACHE_HOME": "home", "STAND_IN": ""}.items():
        monkeypatch.setenv(name, str(tmp_path / folder))
    for name, value in {"_code": {}, "_builds": {}, "_failures": {}, "_warned": False}.items():
        monkeypatch.setattr(units, name, value)
    monkeypatch.setattr(child, "_START", COMPILER + child._START)
    units._lacking.cache_clear()
    yield tmp_path
    units._stop_builds()
    units._lacking.cache_clear()


def builds(folder):
    return (folder / "builds").read_text().split() if (folder / "builds").exists() else []


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_running(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def start(code, **options):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-X", "dev", "-c", SCRIPT + code]
    return subprocess.Popen(command, env=environment, stdin=-1, stdout=-1, stderr=-1, text=True, **options)


def test_small_work_does_not_wait_and_later_calls_are_native(cold):
    assert not runs_native("auto", seconds=1.0) and not runs_native("auto", seconds=1.0)
    (cold / "go").touch()
    until(lambda: runs_native("auto", seconds=1.0))
    new_process()
    assert runs_native("auto", seconds=1.0) and units.object_code("sweeps") == b"code of sweeps"
    assert builds(cold) == ["sweeps"] and [file.suffix for file in (cold / "cache" / "pantoja").iterdir()] == [".bin"]


@pytest.mark.parametrize(("engine", "seconds"), [("native", 0.0), ("auto", 100.0)])
def test_large_work_and_the_native_engine_wait(cold, engine, seconds):
    (cold / "go").touch()
    assert runs_native(engine, seconds=seconds)


def test_the_python_engine_builds_nothing(cold):
    assert not runs_native("python") and not units._builds


@pytest.mark.parametrize(("stages", "memory", "waits"), [(60, None, False), (60, "1MB", True), (20_000, None, True)])
def test_a_solve_waits_if_it_is_long_or_has_a_budget(cold, monkeypatch, stages, memory, waits):
    def obtain(missing, wait):
        raise InterruptedError(wait)

    monkeypatch.setattr(units, "_obtain", obtain)
    model = models.cartpole(stages)
    with pytest.raises(InterruptedError, match=str(waits)):
        pantoja.solve(models.as_problem(model), model.u0, memory=memory)


def test_units_are_built_side_by_side(cold, monkeypatch):
    monkeypatch.setitem(units.UNITS, "other", ("_sweeps",))
    assert not runs_native("auto", ["sweeps", "other"], 1.0)
    until(lambda: sorted(builds(cold)) == ["other", "sweeps"])
    (cold / "go").touch()
    assert runs_native("auto", ["sweeps", "other"]) and units.object_code("other") == b"code of other"


def test_the_command_builds_every_unit_or_says_why_not(cold, capsys):
    (cold / "go").touch()
    (cold / "fail").touch()
    assert main(["compile"]) == 1 and "no luck" in capsys.readouterr().out
    (cold / "fail").unlink()
    new_process()
    assert main(["compile"]) == 0 and all(cache.read(units._name(unit)) for unit in units.UNITS)


def test_a_short_script_leaves_no_process_and_the_next_run_is_native(cold):
    out, errors = start(SOLVE).communicate()
    assert out.split()[0] == "python" and not errors and not is_running(int(out.split()[1]))
    (cold / "go").touch()
    assert runs_native("auto", seconds=1.0)


@pytest.mark.skipif(sys.platform == "win32", reason="forks")
def test_a_build_ends_when_its_parent_is_killed_although_a_fork_lives_on(cold):
    with start(SOLVE + "import os; os.fork(); print(flush=True); sys.stdin.read()") as parent:
        pid = int(parent.stdout.readline().split()[1])
        assert parent.stdout.readline() and is_running(pid)
        parent.kill()
        until(lambda: not is_running(pid))
    assert cache.was_unfinished(units._name("sweeps"))


@pytest.mark.skipif(sys.platform == "win32", reason="signals a group of processes")
def test_ctrl_c_stops_the_wait_but_not_the_build(cold):
    code = "try: units.object_code('sweeps')\nexcept KeyboardInterrupt: print('stopped', flush=True)\n"
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n" + code
    with start(code + "print(units.object_code('sweeps'))", process_group=0) as parent:
        until(lambda: builds(cold))
        os.killpg(parent.pid, signal.SIGINT)
        try:
            assert parent.stdout.readline() == "stopped\n"
        finally:
            (cold / "go").touch()
        assert parent.communicate() == ("b'code of sweeps'\n", "") and builds(cold) == ["sweeps"]


@pytest.mark.skipif(sys.platform == "win32", reason="locks a file")
def test_two_processes_share_one_build(cold):
    both = [child.Build("sweeps", "name", background=False) for _ in range(2)]
    until(lambda: all(psutil.Process(build._process.pid).num_threads() > 1 for build in both) and builds(cold))
    (cold / "go").touch()
    for build in both:
        build.wait()
        assert build.collect() == b"code of sweeps"
    assert builds(cold) == ["sweeps"]


@pytest.mark.parametrize("damage", [lambda stored: b"", lambda stored: stored[:-1], lambda stored: stored[:-1] + b"?"])
def test_a_damaged_cache_is_rebuilt(cold, damage):
    (cold / "go").touch()
    cache.save(units._name("sweeps"), b"object code")
    (file,) = (cold / "cache" / "pantoja").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert units.object_code("sweeps") == cache.read(units._name("sweeps")) == b"code of sweeps"


def test_an_unwritable_cache_falls_back(cold, monkeypatch):
    (cold / "go").touch()
    (cold / "cache").write_text("a file, where the folder would go")
    for home, count in [("home", 1), ("home", 1), ("cache", 2)]:
        monkeypatch.setenv("XDG_CACHE_HOME", str(cold / home))
        new_process()
        assert units.object_code("sweeps") == b"code of sweeps" and len(builds(cold)) == count


@pytest.mark.parametrize("terminal", [True, False])
def test_a_wait_is_announced_on_a_terminal_only(cold, terminal, monkeypatch):
    (cold / "go").touch()
    monkeypatch.setattr(sys, "stderr", type("Stream", (io.StringIO,), {"isatty": lambda _: terminal})())
    runs_native("native")
    assert ("compiling" in sys.stderr.getvalue()) == terminal


def falls_back_with_one_warning(advice):
    model = models.cartpole(3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            assert pantoja.newton_step(models.as_problem(model), model.u0, memory="1MB").stats.engine == "python"
    (warning,) = caught
    assert advice in str(warning.message) and warning.filename == __file__


def test_a_failed_build_falls_back(cold):
    (cold / "go").touch()
    (cold / "fail").touch()
    falls_back_with_one_warning("MemoryError: no luck")
    with pytest.raises(RuntimeError, match="no luck"):
        runs_native("native")
    assert builds(cold) == ["sweeps"]


@pytest.mark.parametrize(("package", "version"), [("numba", "0.61.2"), ("llvmlite", "0.44.0")])
def test_an_old_numba_falls_back(cold, monkeypatch, package, version):
    old = types.SimpleNamespace(__version__=version, __spec__=pantoja.__spec__)
    monkeypatch.setitem(sys.modules, package, old)
    falls_back_with_one_warning("older than 0.62")
    with pytest.raises(ValueError, match="pip install --upgrade numba"):
        runs_native("native")


@pytest.mark.parametrize("executable", ["", None, "/opt/host/application"])
def test_an_embedded_python_finds_its_interpreter(cold, monkeypatch, executable):
    (cold / "go").touch()
    monkeypatch.setattr(sys, "executable", executable)
    assert units.object_code("sweeps") == b"code of sweeps"


def test_with_no_interpreter_the_python_engine_runs(cold, monkeypatch):
    for name in ("executable", "exec_prefix", "base_exec_prefix"):
        monkeypatch.setattr(sys, name, str(cold))
    falls_back_with_one_warning("to run the compiler in")


@pytest.mark.parametrize("flags", [[], ["-P"]])
def test_the_compiler_finds_libraries_on_pythonpath_and_no_file_of_the_users(cold, flags):
    (cold / "go").touch()
    for name in ("timeit", "coverage"):
        (cold / f"{name}.py").write_text("print(1 / 0)")
    imports = "import timeit, numba\n"
    code = SCRIPT + f"child._START = child._START.replace('serve(', {imports!r} + 'serve(')\n"
    code += f"sys.path.insert(0, {str(cold)!r}); print(units.object_code('sweeps'))"
    # This interpreter has no libraries of its own, if the tests run in a virtual environment.
    python = Path(sys.executable).resolve()
    paths = os.pathsep.join([str(Path(np.__file__).parents[1]), str(ROOT)])
    environment = {**os.environ, "PYTHONPATH": paths}
    run = subprocess.run([python, *flags, "-c", code], cwd=cold, env=environment, capture_output=True, text=True)
    assert run.stdout == "b'code of sweeps'\n", run.stderr


def branching(x, u):
    return np.array([x[0] + 0.1 * x[1], x[1] + 0.1 * (u[0] - (np.sin(x[0]) if x[0] < 1 else np.sin(1.0) * x[0]))])


@pytest.mark.parametrize("method", ["auto", "newton", "trust-region", "curvilinear"])
@pytest.mark.parametrize("passes", [1, 2, 3, 4, 11])
def test_a_solve_moves_to_machine_code_when_its_build_ends(monkeypatch, method, passes):
    problem = pantoja.Problem(branching, [0.0, 0.0], lambda x, u: 0.1 * u @ u, lambda x: 5 * (x[0] - 2) ** 4)
    expected = pantoja.solve(problem, np.zeros(20), method=method, engine="native")
    answers = iter([False] * passes)
    monkeypatch.setattr("pantoja._horizon.passes.runs_native", lambda *_, **__: next(answers, True))
    result = pantoja.solve(problem, np.zeros(20), method=method)
    assert result.success and result.stats.engine == "native" and result.iterations == expected.iterations
    np.testing.assert_allclose(result.u, expected.u, atol=1e-9)
    assert result.certificate.positive_definite
