"""Files, pickles, plots and the command line."""

import csv
import json
import pickle
import pickletools

import numpy as np
import pytest

import pantoja
from pantoja._cli import main
from support.scripts import ROOT

DATA = ROOT / "tests" / "data"

# The samples in tests/data are this model's result.
MODEL = """
from pantoja import Constraint, ContinuousProblem, Free, Phases

push = ContinuousProblem(
    lambda x, u, mass: [x[1], u[0] / mass],
    [0.0, 0.0],
    lambda x, u: 1 + u @ u,
    duration=Free(2.0, 0.1),
    bounds=(-1, 1),
    constraints=Constraint(lambda x, u: x[1], upper=0.6, name="speed $limit_"),
    final_constraints=Constraint(lambda x: x[0], equals=1),
    parameters={"mass": 1.0, "aim": Free(0.0)},
    state_names=["place", "=speed"],
    control_names=["force"],
)
settle = ContinuousProblem(
    lambda x, u: u[0] + u[1],
    running_cost=lambda x, u, aim: (x[0] - aim) ** 2 + u @ u + aim**2,
    jump=lambda x: x[1],
    duration=1.0,
    state_names=["=speed"],
)
problem, u0 = Phases(push, settle), [[0.5], [0.0, 0.0]]
"""


@pytest.fixture(scope="module")
def model():
    exec(MODEL, names := {})
    return names["problem"], names["u0"]


@pytest.fixture(scope="module")
def result(model):
    return pantoja.solve(*model)


def assert_alike(found, result, rtol):
    def close(one, other):
        return np.allclose(np.concatenate(one, axis=None), np.concatenate(other, axis=None), rtol=rtol, atol=rtol)

    assert type(found) is pantoja.ContinuousResult and found.success and found.error <= 1e-6
    assert close([found.cost, found.duration, found.covariance], [result.cost, result.duration, result.covariance])
    assert found.parameters == pytest.approx(result.parameters, rel=rtol)
    times = np.linspace(0, 2.5, 11)
    assert close(found.at(times)[0], result.at(times)[0]) and close(found.at(times)[1], result.at(times)[1])
    assert close([found.multipliers.costates[0]], [result.multipliers.costates[0]])
    assert [phase.state_names for phase in found.phases] == [("place", "=speed"), ("=speed",)]
    assert found.certificate.stationary and "speed $limit_" in str(found)


def test_a_result_comes_back_whole(result, model, tmp_path):
    result.save(tmp_path / "result.npz")
    loaded, unpickled = pantoja.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))
    for found in loaded, unpickled, pickle.loads(pickle.dumps(loaded)):
        assert_alike(found, result, 1e-12)
        assert str(found) == str(result) and found.meshes == result.meshes and found.history == result.history
    assert unpickled.sensitivity("mass").cost == pytest.approx(result.sensitivity("mass").cost)
    assert len(pantoja.solve(model[0], loaded).meshes) == 1
    texts = {text for _, text, _ in pickletools.genops(pickle.dumps(result)) if isinstance(text, str)}
    assert {text for text in texts if text.startswith(("pantoja", "adtape", "checkpoint"))} == {"pantoja"}


def test_the_samples_of_version_2_open(result):
    assert_alike(pantoja.load(DATA / "continuous-2.npz"), result, 2e-3)
    assert_alike(pickle.loads((DATA / "continuous-2.pickle").read_bytes()), result, 2e-3)


def test_a_result_that_failed_is_stored_and_drawn(model, tmp_path):
    pantoja.solve(*model, max_iterations=1).save(tmp_path / "short.npz")
    loaded = pantoja.load(tmp_path / "short.npz")
    assert loaded.status == "max_iterations" and loaded.error == np.inf and loaded.plot(tmp_path / "short.svg").axes


def test_a_damaged_file_is_refused(result, tmp_path):
    result.save(tmp_path / "result.npz")
    with np.load(tmp_path / "result.npz") as whole:
        assert whole["version"] == 2
        np.savez(tmp_path / "cut.npz", **{**whole, "phases.0.x": whole["phases.0.x"][1:]})
    with pytest.raises(ValueError, match="is damaged"):
        pantoja.load(tmp_path / "cut.npz")


def test_a_discrete_fit_keeps_its_covariance(tmp_path):
    problem = pantoja.Problem(
        lambda x, u: x, [0.0], lambda x, u, mean: 0.5 * (mean - 3) ** 2, parameters={"mean": pantoja.Free(0.0)}
    )
    result = pantoja.solve(problem, np.zeros((25, 0)))
    unpickled = pickle.loads(pickle.dumps(result))
    result.save(tmp_path / "fit.npz")
    assert (
        pantoja.load(tmp_path / "fit.npz").standard_errors == unpickled.standard_errors == pytest.approx({"mean": 0.2})
    )


def test_a_plot_is_against_time_with_the_phases_marked(result, tmp_path):
    panels = {axes.get_title(): axes for axes in result.plot(tmp_path / "plot.png", costates=True).axes}
    assert {"place", "=speed", "force", "u[1]", "constraint 'speed $limit_'", "costate of place"} <= set(panels)
    first, second, boundary = (line.get_xdata() for line in panels["=speed"].lines)
    assert first[-1] == second[0] == boundary[0] == result.phases[0].duration and second[-1] == result.duration
    assert panels["=speed"].lines[1].get_ydata()[-1] == pytest.approx(result.x[-1][0])


def test_many_problems_at_once(model, result):
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as executor:
        found = pantoja.solve_many(model[0], [model[1], result], executor, accuracy=1e-5)
    assert [each.cost for each in found] == pytest.approx([result.cost] * 2, rel=3e-5)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    (tmp_path / "model.py").write_text(MODEL)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return main(list(arguments)), *capsys.readouterr()

    return run


def table(name):
    with open(name, newline="") as file:
        return list(csv.reader(file))


def test_the_command_writes_rows_at_chosen_times(command, result):
    code, out, err = command(
        "solve", "model.py", "--out", "u.csv", "--states-out", "x.csv", "--times", "::0.5", "--json"
    )
    facts, controls, states = json.loads(out), table("u.csv"), table("x.csv")
    assert code == 0 and facts["cost"] == result.cost and facts["error"] == result.error and "intervals" in err
    assert controls[0] == ["t", "phase", "force", "u0", "u1"] and states[0] == ["t", "phase", "place", "'=speed"]
    assert [float(row[0]) for row in states[1:]] == [*np.arange(0, result.duration, 0.5), result.duration]
    assert [float(cell) for cell in states[2][2:]] == result.at(0.5)[0].tolist()
    assert controls[-1][1:3] == ["1", ""] and float(controls[-1][3]) == result.at(result.duration)[1][0]


def test_the_command_starts_from_a_saved_result(command, result):
    assert command("solve", "model.py", "--out", "a.npz", "--states-out", "x.csv")[0] == 0
    assert [float(row[0]) for row in table("x.csv")[1:]] == result.t.tolist()
    code, out, err = command(
        "solve",
        "model.py",
        "--start",
        "a.npz",
        "--parameter",
        "mass=1.1",
        "--accuracy",
        "1e-4",
        "--json",
        "--out",
        "u.csv",
        "--times",
        "1,99",
    )
    assert code == 0 and json.loads(out)["parameters"]["mass"] == 1.1 and json.loads(out)["cost"] > result.cost
    assert len(table("u.csv")) == 2 and "left out" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("solve", "model.py", "--times", "0:1"), "START:STOP:STEP"),
        (("solve", "model.py", "--times", "::0"), "START:STOP:STEP"),
        (("solve", "model.py", "--accuracy", "fine"), "must be a number"),
        (("solve", "model.py", "--start", "model.py"), "saved as .npz"),
        (("certify", "model.py", "model.py"), "continuous"),
        (("solve", str(ROOT / "examples" / "rocket.py"), "--times", "1"), "is for a ContinuousProblem"),
    ],
)
def test_the_command_refuses_bad_input(command, arguments, words):
    code, _, err = command(*arguments)
    assert code == 2 and words in err
