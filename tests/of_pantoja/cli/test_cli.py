import contextlib
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pantoja
from pantoja._cli.commands import main
from pantoja._results.solved import SolvedModel

MODEL = """\
import numpy as np
import pantoja

def dynamics(x, u):
    return x + u.sum()

problem = pantoja.Problem(dynamics, [1.0], lambda x, u: x @ x + u @ u, lambda x: x @ x)
u0 = np.zeros(2)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)


@pytest.fixture
def run(capfd):
    def command(line, model=None):
        if model is not None:
            Path("model.py").write_text(model)
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return command


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_a_start_is_read_by_the_names_of_its_columns(run):
    Path("u.csv").write_text("x0,u1,u0\n-,-,-\n9,2,1\n")
    model = MODEL.replace("x @ x + u @ u", "(u[0] - 1) ** 2 + (u[1] - 2) ** 2").replace("lambda x: x @ x", "None")
    code, out, _ = run("solve model.py --start u.csv --json", model.replace("zeros(2)", "zeros((1, 2))"))
    assert code == 0 and strict(out)["iterations"] == 0


def test_the_models_names_find_the_columns_of_a_table_and_of_a_saved_result(run):
    model = """
import pantoja
aims = {{"thrust": 1.0, "angle": 2.0}}
names, u0 = {}, [[0.0, 0.0]]
cost = lambda x, u: sum((u[j] - aims[name]) ** 2 for j, name in enumerate(names))
problem = pantoja.Problem(lambda x, u: x, [0.0], cost, control_names=names)
"""
    Path("named.csv").write_text("Thrust (N),Angle\n1.0,2.0\n")
    assert run("solve model.py --out saved.npz", model.format(["thrust", "angle"]))[0] == 0
    for start in "named.csv", "saved.npz":
        code, out, _ = run(f"solve model.py --start {start} --json", model.format(["angle", "thrust"]))
        assert code == 0 and strict(out)["iterations"] == 0


def test_the_demo(run):
    code, out, err = run("demo")
    assert code == 0 and "4.10259" in out and "iterations" in out and "time" in out and "regularisation" in err


@pytest.mark.parametrize("name", ["u.csv", "result.npz"])
def test_solve_then_certify_then_restart(run, name):
    code, out, _ = run(f"solve model.py --out {name} --memory 1MB --json")
    assert code == 0 and strict(out)["success"] is True and strict(out)["cost"] == pytest.approx(1.6)
    code, out, _ = run(f"certify model.py {name} --json")
    assert code == 0 and strict(out)["positive_definite"] is strict(out)["stationary"] is True
    code, out, _ = run(f"certify model.py {name} --threshold 5 --json")
    assert code == 1 and strict(out)["positive_definite"] is False and strict(out)["cost"] == pytest.approx(1.6)
    assert "Strict local minimum" in run(f"certify model.py {name}")[1]
    assert strict(run(f"solve model.py --start {name} --json")[1])["iterations"] == 0


def test_enclose_proves_a_radius_or_exits_with_1(run):
    pytest.importorskip("flint")
    np.save("best.npy", [-0.6, -0.2])
    code, out, _ = run("certify model.py best.npy --enclose --json")
    assert code == 0 and strict(out)["rigorous"] and 0 <= strict(out)["radius"] < 1e-12
    fading = MODEL.replace("x @ x + u @ u", "np.exp(u[0])").replace("lambda x: x @ x", "None")
    code, out, _ = run("certify model.py best.npy --enclose --json", fading)
    assert code == 1 and strict(out)["positive_definite"] and strict(out)["radius"] is None


def test_a_plot(run):
    pytest.importorskip("matplotlib")
    assert run("solve model.py --plot plot.png")[0] == 0 and Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_another_ending_exits_with_1(run):
    code, out, _ = run("solve model.py --json", MODEL.replace("+ u @ u", "- 9 * u @ u"))
    assert code == 1 and strict(out)["success"] is False and strict(out)["status"] == "unbounded"


def test_nothing_that_the_model_prints_reaches_standard_output(run):
    noisy = "import os; print('loading'); os.write(1, b'raw')\n" + MODEL.replace("    return", "    print(1); return")
    code, out, err = run("solve model.py --json", noisy)
    assert code == 0 and strict(out)["success"] and "loading" in err and "raw" in err


def test_the_model_runs_as_a_script_would(run):
    Path("plant").mkdir()
    Path("plant/neighbour_of_model.py").write_text(MODEL)
    Path("plant/json.py").write_text(
        "from __future__ import annotations\nimport argparse, dataclasses, os\n"
        "from neighbour_of_model import problem, u0\n"
        "argparse.ArgumentParser().parse_args()\nos.chdir(os.path.dirname(__file__))\n"
        "@dataclasses.dataclass\nclass Settings:\n    mass: float\n"
        "assert __name__ != '__main__'\n"
    )
    Path("start.csv").write_text("1\n2\n")
    assert run("solve plant/json.py --start start.csv --out u.csv")[0] == 0 and Path("u.csv").exists()


@pytest.mark.parametrize(
    ("line", "model", "message"),
    [
        ("", None, "required"),
        ("solve model.py --fast", None, "--fast"),
        ("solve absent.py", None, "cannot read absent.py"),
        ("solve model.py", "u0 = 1", "does not define problem"),
        ("solve model.py", "problem = 1", "must be a pantoja.Problem"),
        ("solve model.py", MODEL + "del u0", "does not define u0"),
        ("solve model.py", MODEL + "u0 = [np.nan]", "u0 must be finite"),
        ("solve model.py", MODEL.replace("x + u.sum()", "[1, 2]"), "returned 2 values at stage 0"),
        ("solve model.py --method best", None, "method must be one of"),
        ("solve model.py --memory lots", None, "not a size"),
        ("solve model.py --memory 1kB", None, "the least that works"),
        ("solve model.py --start absent.csv", None, "cannot read absent.csv"),
        ("solve model.py --start short.csv", None, "1 row(s) of controls, but the model has 2"),
        ("certify model.py damaged.csv", None, "damaged.csv, row 2"),
        ("certify short.csv model.py", None, "MODEL.py comes first"),
        ("solve model.py --out absent/u.csv", "1 / 0", "there is no folder"),
        ("solve model.py --out model.py", "1 / 0", "must end in .csv"),
        ("solve model.py --plot absent/plot.png", "1 / 0", "there is no folder"),
        ("solve model.py --out u.csv", MODEL + "u0 = [np.zeros(1), np.zeros(2)]", "vary in size"),
    ],
)
def test_bad_input_gets_a_line_or_two(run, line, model, message):
    Path("short.csv").write_text("0.5\n")
    Path("damaged.csv").write_text("0.5\n#REF!\n")
    code, out, err = run(line, model)
    assert (code, out) == (2, "") and message in err and len(err.splitlines()) <= 2


def test_a_missing_matplotlib_is_reported_first(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backend_bases", None)
    code, _, err = run("solve model.py --plot plot.png", "1 / 0")
    assert code == 2 and "pip install matplotlib" in err


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (MODEL.replace("u.sum()", "u[3]"), ["line 5, in dynamics", "return x + u[3]", "IndexError", "at stage 0"]),
        (MODEL.replace("[1.0]", "[]"), ["line 7", "x0 must be"]),
        ("import absent_module", ["line 1", "ModuleNotFoundError"]),
        ("def f(:", ["line 1", "SyntaxError"]),
        ("raise SystemExit(0)", ["line 1", "SystemExit"]),
    ],
)
def test_an_error_in_the_model_shows_only_its_own_frames(run, model, words):
    code, out, err = run("solve model.py --json", model)
    assert (code, out) == (2, "") and all(word in err for word in words)
    assert all("model.py" in line for line in err.splitlines() if line.startswith("  File"))


def test_without_u0_the_file_sets_the_horizon(run):
    Path("start.csv").write_text("0.5\n" * 7)
    assert strict(run("solve model.py --start start.csv --json", MODEL + "del u0")[1])["stages"] == 7


def test_varying_sizes_go_through_a_saved_result(run):
    assert run("solve model.py --out result.npz", MODEL + "u0 = [np.zeros(1), np.zeros(2)]")[0] == 0
    assert strict(run("certify model.py result.npz --json")[1])["stationary"]


def test_ctrl_c_during_the_save_keeps_the_controls(run, monkeypatch):
    def press(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(SolvedModel, "gains", press)
    assert "may lack" in run("solve model.py --out result.npz")[2]
    np.testing.assert_allclose(pantoja.load("result.npz").u, [-0.6, -0.2])


def test_ctrl_c_before_the_solve_is_quiet(run):
    code, out, err = run("solve model.py --json", "raise KeyboardInterrupt")
    assert (code, err) == (1, "") and strict(out) == {"cost": None, "success": False, "status": "interrupted"}


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_saves_the_best_point():
    Path("model.py").write_text(
        "import signal, pantoja\nfrom pantoja._plants import swingup\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "plant = swingup(50_000)\n"
        "problem, u0 = pantoja.Problem(plant.step, plant.x0, plant.cost, plant.final), plant.u0\n"
    )
    command = [sys.executable, "-m", "pantoja", "solve", "model.py", "--out", "best.npz", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.split()[0] == "1")
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=300)
    result = pantoja.load("best.npz")
    assert process.returncode == 1 and "Traceback" not in err and strict(out)["status"] == "interrupted"
    assert strict(out)["cost"] == result.cost < result.history[0].cost


@pytest.mark.skipif(os.name != "posix", reason="needs a broken pipe")
def test_a_reader_that_has_left_changes_no_exit_code():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-m", "pantoja", "solve", "model.py"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.returncode == 0 and b"Error" not in done.stderr


def test_a_verdict_prints_in_any_encoding(run, monkeypatch):
    np.save("u.npy", np.zeros(2))
    certificate = pantoja.certify(pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: u @ u), [0.0], threshold=0.5)
    assert str(certificate).isascii()
    monkeypatch.setattr(pantoja.Certificate, "__str__", lambda _: "Höhe")
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp932", write_through=True)) as output:
        assert run("certify model.py u.npy --threshold 0.5")[0] == 0
    assert output.buffer.getvalue().strip() == b"H\\xf6he"


def test_a_format_that_needs_latex_is_refused_before_the_solve(run, monkeypatch):
    monkeypatch.setenv("PATH", "")
    code, _, err = run("solve model.py --plot p.pgf")
    assert code == 2 and "cannot draw p.pgf" in err and "regularisation" not in err and "Traceback" not in err
