import sys
from dataclasses import replace

import numpy as np
import pytest

import pantoja
from pantoja._results.stored import Stored
from problems.cart import U0, N, cart
from problems.models import as_problem, cartpole

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")


@pytest.fixture(scope="module")
def result():
    return pantoja.solve(as_problem(cartpole(), bounds=(-0.2, 1e20)), np.zeros(30))


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes}


def showing(result, x, u, bounds=None):
    return replace(result, u=u, _details=Stored({"x": x}, {}, bounds))


def test_it_draws_states_controls_near_bounds_and_convergence(result):
    from matplotlib import pyplot

    figure = result.plot()
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)
    drawn = panels(figure)
    np.testing.assert_array_equal(np.transpose([line.get_ydata() for line in drawn["States"].lines]), result.x)
    control, bound = drawn["Controls"].lines
    assert (control.get_ydata()[::2] == result.u).all() and set(bound.get_ydata()) == {-0.2}
    assert drawn["Cost"].lines[0].get_ydata().tolist() == [entry.cost for entry in result.history]


def test_a_million_stages_keep_their_spikes_in_a_small_file(result, tmp_path):
    x, u = np.zeros((1_000_001, 2)), np.zeros(1_000_000)
    x[123_457, 1], u[-1] = 7.0, -3.0
    drawn = panels(showing(result, x, u).plot(tmp_path / "long.svg"))
    assert drawn["States"].lines[1].get_ydata().max() == 7 and drawn["Controls"].lines[0].get_ydata().min() == -3
    assert len(drawn["States"].lines[1].get_ydata()) <= 4000 and (tmp_path / "long.svg").stat().st_size < 500_000


def test_many_entries_become_a_map(result, tmp_path):
    random = np.random.default_rng(0)
    x, u = random.normal(size=(31, 200)), random.normal(size=(30, 20)).clip(-1, 1)
    drawn = panels(showing(result, x, u, (np.full(u.shape, -1), np.full(u.shape, 1))).plot(tmp_path / "wide.PNG"))
    assert not drawn["States"].lines and (drawn["States"].images[0].get_array() == x.T).all()
    assert len(drawn["Controls"].lines[0].get_xdata()) == (abs(u) == 1).sum()
    assert (tmp_path / "wide.PNG").read_bytes().startswith(b"\x89PNG")


def test_varying_sizes_leave_gaps(result, tmp_path):
    x, u = [np.ones(1), np.ones(2), np.ones(1)], [np.ones(2), np.ones(1)]
    lone = panels(showing(result, x, u).plot(tmp_path / "varying.pdf"))["States"].lines[1]
    assert np.isnan(lone.get_ydata()).tolist() == [True, False, True] and lone.get_markevery() == [1]


def test_refusals_say_what_to_do(result, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"such as \.png"):
        result.plot(tmp_path / "plot.docx")
    monkeypatch.setitem(sys.modules, "matplotlib.backend_bases", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result.plot()


def levels(axes):
    """The limits that a panel of one curve shows."""
    return [sorted(set(line.get_ydata()[~np.isnan(line.get_ydata())])) for line in axes.lines[1:]]


def test_named_quantities_get_a_panel_each_with_their_limits_and_times(tmp_path):
    waypoint = np.where(np.arange(N) == 4, 0.7, -np.inf)
    constraints = [
        pantoja.Constraint(lambda x, u: x[1] * u[0], upper=3.5, name="power"),
        pantoja.Constraint(lambda x, u: x[0], lower=waypoint),
        pantoja.Constraint(lambda x, u: 1e-3 * u[0], lower=50, soft=1, name="hopeless"),
    ]
    limits = {"bounds": (-6, 6), "state_bounds": ([None, -1.4], 1e9), "constraints": constraints}
    result = pantoja.solve(cart(**limits), U0)
    result.save(tmp_path / "result.npz")
    drawn = panels(pantoja.load(tmp_path / "result.npz").plot(tmp_path / "plot.png", time=0.1))
    expected = {"position": [[0]], "speed": [[-1.4], [0]], "force": [[-6], [6]], "constraint 'power'": [[3.5]]}
    expected |= {"constraints[1]": [[0.7]], "constraint 'hopeless'": [[50]]}
    assert {title: levels(drawn[title]) for title in expected} == expected
    np.testing.assert_allclose(drawn["speed"].lines[0].get_xydata(), np.c_[np.linspace(0, 1, 11), result.x[:, 1]])
    np.testing.assert_allclose(drawn["constraint 'power'"].lines[0].get_ydata(), result.x[:-1, 1] * result.u[:, 0])
    assert drawn["constraints[1]"].lines[1].get_markevery() == [4] and np.isnan(drawn["speed"].lines[1].get_ydata()[0])
    assert drawn["Violation"].lines[0].get_ydata().tolist() == [entry.violation for entry in result.history]


def test_final_constraints_are_marked_and_the_key_explains_the_marks(tmp_path):
    finals = [
        pantoja.Constraint(lambda x: x[1], lower=0.25),
        pantoja.Constraint(lambda x: x[0] ** 3, equals=8, name="gate"),
    ]
    figure = pantoja.solve(cart(final_constraints=finals, bounds=(-4, 4)), U0).plot(tmp_path / "plot.png")
    drawn = panels(figure)
    assert levels(drawn["position"]) == [] and drawn["speed"].lines[1].get_xydata().tolist() == [[N, 0.25]]
    assert levels(next(axes for title, axes in drawn.items() if "gate" in title)) == [[8]]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["limits", "final target or limit"]


@pytest.mark.parametrize("count", [1, 20], ids=["a panel", "a map"])
def test_a_name_stays_text(tmp_path, count):
    names = [f"_cost_$_per_${j}" for j in range(count)]
    problem = pantoja.Problem(lambda x, u: x + u, np.ones(count), lambda x, u: x @ x + u @ u, state_names=names)
    pantoja.solve(problem, np.zeros((5, 1))).plot(tmp_path / "plot.svg")
    assert f"<!-- {names[0]} -->" in (tmp_path / "plot.svg").read_text()


def test_states_of_different_sizes_get_a_panel_each(result, tmp_path):
    x = np.linspace([8e4, 0.0], [2e4, 0.1], 31)
    times = np.arange(31.0) ** 2
    drawn = panels(showing(result, x, result.u).plot(tmp_path / "plot.svg", time=times))
    assert np.ptp(drawn["x[1]"].get_ylim()) < 0.2 and (drawn["x[0]"].lines[0].get_xdata() == times).all()
    assert drawn["Controls"].lines[0].get_xdata()[:4].tolist() == [0, 1, 1, 4]


def test_no_controls_and_many_constraints(tmp_path):
    constraints = [pantoja.Constraint(lambda x, u: x, upper=30 - k, name=f"c{k}") for k in range(15)]
    constraints += [
        pantoja.Constraint(lambda x, u: np.tile(x, 20), upper=1, soft=1e-3, name="wide"),
        pantoja.Constraint(lambda x, u: [], 0),
    ]
    problem = pantoja.Problem(
        lambda x, u, a: x + a, [0.0], lambda x, u: -x[0], constraints=constraints, parameters={"a": pantoja.Free(0.1)}
    )
    drawn = panels(pantoja.solve(problem, np.zeros((3, 0))).plot(tmp_path / "plot.svg", time=[0, 1, 5, 6]))
    assert "Controls" not in drawn and len(drawn) == 1 + 12 + 3 and levels(drawn["constraint 'c14'"]) == [[16]]
    assert drawn["constraint 'wide'"].images


@pytest.mark.parametrize(
    ("time", "words"), [(0, "above 0"), (np.arange(30), "31 times"), (-np.arange(31), "rise"), ("s", "a number")]
)
def test_bad_times_are_refused(result, time, words):
    with pytest.raises((ValueError, TypeError), match=words):
        result.plot(time=time)
