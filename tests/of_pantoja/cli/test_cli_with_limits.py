"""States, parameters and saved results on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest

import pantoja
from pantoja._cli import main

LEAST_TIME = """
import numpy as np
import pantoja

names = {}
position, speed = names.index("position"), names.index("speed")

def step(x, u, T, mass):
    following, h, push = x.copy(), T / 10, u[0] / mass
    following[position] += h * x[speed] + h * h / 2 * push
    following[speed] += h * push
    return following

problem = pantoja.Problem(
    step, np.eye(2)[position], lambda x, u, T: T / 10 * (1 + u @ u),
    final_constraints=pantoja.Constraint(lambda x: x, equals=0),
    parameters={{"T": pantoja.Free(1.0, 0.01), "mass": 1}}, state_names=names,
)
u0 = np.zeros((10, 1))
"""
TWO_WELLS = """
import numpy as np
import pantoja

problem = pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: 1e-6 * u @ u, lambda x: (x[0] ** 2 - 1) ** 2)
u0 = np.full(4, 0.1)
"""
FIT = """
import numpy as np
import pantoja

rate = {"a": pantoja.Free(1.5)}
problem = pantoja.Problem(lambda x, u, a: a * x, [1.0], None, lambda x: (x[0] - 8) ** 2, parameters=rate)
u0 = np.zeros((3, 0))
"""
BEST_T = (3 * 12 / 0.99) ** 0.25  # The effort of ten equal steps is 12 / 0.99 / T³.


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(LEAST_TIME.format(["position", "speed"]))

    def command(line, model=None):
        """The JSON object, or else the complaint."""
        if model is not None:
            Path("model.py").write_text(model)
        verb, *rest = line.split()
        code = main([verb, "model.py", *rest, "--json"])
        out, err = capfd.readouterr()
        return err if code == 2 else json.loads(out)

    return command


def is_minimum(facts):
    return facts["feasible"] and facts["stationary"] and facts["positive_definite"]


def test_a_saved_result_is_certified_and_starts_a_solve(run):
    first = run("solve --out saved.npz")
    assert first["parameters"] == {"T": pytest.approx(BEST_T), "mass": 1} and first["violation"] < 1e-8
    # In another order, the states are matched by name, and the multipliers are found again.
    for order, share in (["position", "speed"], 0.5), (["speed", "position"], 1):
        assert is_minimum(run("certify saved.npz", LEAST_TIME.format(order) + "states = np.ones((11, 2))"))
        again = run("solve --start saved.npz")
        assert again["cost"] == pytest.approx(first["cost"]) and again["iterations"] < share * first["iterations"]
    assert not run("certify saved.npz --parameter T=3")["feasible"]
    assert not run("certify saved.npz --parameter mass=2")["feasible"]
    heavy = run("solve --start saved.npz --parameter mass=4")
    assert heavy["parameters"] == {"T": pytest.approx(2 * BEST_T), "mass": 4}


def test_states_and_parameters_go_beside_the_controls(run):
    time = run("solve --out u.csv --states-out x.csv")["parameters"]["T"]
    assert [Path(name).read_text().split()[0] for name in ("u.csv", "x.csv")] == ["u0", "position,speed"]
    u, x = (np.loadtxt(name, delimiter=",", skiprows=1) for name in ("u.csv", "x.csv"))
    assert x.shape == (11, 2) and x[0].tolist() == [1, 0] and abs(x[-1]).max() < 1e-8
    np.savez("both.npz", u=u, x=x)
    table = np.c_[np.arange(11), x[:, 1], np.append(u, np.nan), x[:, 0]]
    np.savetxt("both.csv", table, delimiter=";", header="stage;Speed (m/s);u0;Position")
    for files in "u.csv", "u.csv --states x.csv", "both.npz --states both.npz", "both.csv --states both.csv":
        assert is_minimum(run(f"certify {files} --parameter T={time!r}")), files
    np.save("moved.npy", x + 0.1)
    assert not run(f"certify u.csv --states moved.npy --parameter T={time!r}")["feasible"]
    assert "--parameter T=VALUE" in run("certify u.csv")


@pytest.mark.parametrize(
    ("line", "states", "end"),
    [
        ("", "np.linspace(0, -1.2, 5)", -1),
        ("", "4", 1),
        ("", "['position']", 1),
        ("--states up.csv", "np.linspace(0, -1.2, 5)", 1),
    ],
)
def test_the_model_may_guess_the_states(run, line, states, end):
    Path("up.csv").write_text("x0\n0\n0.3\n0.6\n0.9\n1.2\n")
    assert run(f"solve --states-out x.csv {line}", f"{TWO_WELLS}states = {states}")["success"]
    assert Path("x.csv").read_text().startswith("x0\n")
    assert np.loadtxt("x.csv", skiprows=1)[-1] == pytest.approx(end, abs=1e-5)


def test_a_model_with_no_controls(run):
    assert "no controls" in run("solve --out u.csv", FIT)
    assert run("solve --out saved.npz --states-out x.csv")["parameters"]["a"] == pytest.approx(2)
    assert is_minimum(run("certify saved.npz")) and is_minimum(run("certify x.csv --parameter a=2"))
    assert run("solve --start saved.npz", FIT + "del u0")["parameters"]["a"] == pytest.approx(2)


def test_states_whose_sizes_vary(run):
    model = TWO_WELLS + (
        "problem = pantoja.Problem(lambda x, u: np.append(x[0], u), [0.0], lambda x, u: u @ u, constraints="
        "pantoja.Constraint(lambda x, u: u, 1), state_names=['Höhe, m'])\nu0 = [np.zeros(2), np.zeros(1)]"
    )
    assert run("solve --out saved.npz --states-out x.csv", model.replace("ö", r"\xf6"))["success"]
    header, first, *_ = Path("x.csv").read_text("utf-8-sig").splitlines()
    assert (header, first) == ('"Höhe, m",x1,x2', "0.0,,") and run("certify saved.npz")["stationary"]


def test_a_file_that_cannot_be_written_does_not_cost_the_others(run):
    model = LEAST_TIME.format(["position", "speed"]) + "import os; os.mkdir('u.csv')"
    assert "u.csv" in run("solve --out u.csv --states-out x.csv", model) and Path("x.csv").exists()


def test_ctrl_c_during_the_save_keeps_the_states(run, monkeypatch):
    def press(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(pantoja.Result, "gains", property(press))
        run("solve --out saved.npz")
    assert is_minimum(run("certify saved.npz")) and run("solve --start saved.npz")["success"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--parameter T", "NAME=VALUE"),
        ("--parameter t=1", "['T', 'mass']"),
        ("--parameter T=2,5", "one number"),
        ("--parameter T=nan", "finite"),
        ("--states absent.csv", "cannot read absent.csv"),
        ("--states short.csv", "10 row(s) of states, but the model has 11"),
        ("--states half.csv", "lack 'speed'; the model's states are"),
        ("--states other.npz", "no array is named 'x'"),
        ("--states-out x.npz", "must end in .csv"),
        ("--states-out absent/x.csv", "there is no folder"),
        ("--states-out u.csv --out ./u.csv", "its own file"),
        ("--method ddp", "cannot take final_constraints"),
    ],
)
def test_bad_input_gets_one_line(run, line, message):
    Path("short.csv").write_text("0.5,0.5\n" * 10)
    Path("half.csv").write_text("position,spead\n" + "0.5,0.5\n" * 11)
    np.savez("other.npz", a=0, b=1)
    complaint = run(f"solve {line}")
    assert message in complaint and len(complaint.splitlines()) == 1


def test_a_saved_result_is_judged_at_its_own_parameters(run, capfd):
    heavy = run("solve --parameter mass=2 --out heavy.npz")
    assert main(["certify", "model.py", "heavy.npz", "--check"]) == 0
    assert "solved with mass = 2, but the model has 1. Using the saved value" in capfd.readouterr().err
    assert np.isclose(run("certify heavy.npz")["cost"], heavy["cost"])
    assert not run("certify heavy.npz --parameter mass=1")["feasible"]
    assert np.isclose(run("solve --start heavy.npz")["parameters"]["T"], BEST_T)


def test_check_asks_for_a_minimum_and_not_only_a_definite_hessian(run):
    run("solve --out best.csv", TWO_WELLS)
    np.savetxt("near.csv", np.full(4, 0.3))
    codes = [
        main(["certify", "model.py", file, *flag]) for file in ("near.csv", "best.csv") for flag in ([], ["--check"])
    ]
    assert codes == [0, 1, 0, 0]


def test_its_own_file_of_states_is_read_where_sizes_vary(run):
    model = """
import numpy as np, pantoja
problem = pantoja.Problem(lambda x, u: np.append(x, u), [1.0], lambda x, u: u @ u, lambda x: (x.sum() - 3) ** 2)
u0 = [np.zeros(2), np.zeros(1)]
"""
    run("solve --out best.npz --states-out states.csv", model)
    assert is_minimum(run("certify best.npz --states states.csv"))
