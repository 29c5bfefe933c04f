import sys
from dataclasses import replace

import numpy as np
import pytest
from models import as_problem, cartpole

import pantoja
from pantoja._results.stored import Stored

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
