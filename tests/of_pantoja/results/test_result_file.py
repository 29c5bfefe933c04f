import json
import pickle
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import checkpoint
import pantoja
from pantoja._files.controls import read_controls
from pantoja._results.solved import SolvedModel
from problems.models import as_problem, cartpole, quadrotor

SAMPLES = Path(__file__).parents[2] / "data"


def varying(**options):
    problem = pantoja.Problem(
        lambda x, u: np.concatenate([x[:1] + u.sum(), u]), [1.0], lambda x, u: x @ x - 3 * u @ u, bounds=(-1, 2)
    )
    return pantoja.solve(problem, [np.zeros(1), np.zeros(2), np.zeros(1)], **options)


CASES = {
    "plain": lambda: pantoja.solve(as_problem(cartpole()), np.zeros((9, 1)), schedule=checkpoint.Revolve(3, block=2)),
    "flat and bounded": lambda: pantoja.solve(as_problem(cartpole(), bounds=(-np.linspace(0, 1, 9), None)), [0.0] * 9),
    "indefinite": lambda: pantoja.solve(as_problem(quadrotor(12)), np.zeros((12, 4)), max_iterations=0),
    "out of time": lambda: pantoja.solve(as_problem(cartpole()), np.zeros(9), time_limit=0),
    "varying": varying,
    "varying and indefinite": lambda: varying(max_iterations=0),
}


def contents(result):
    certificate = [getattr(result.certificate, field.name) for field in fields(result.certificate)]
    history = [vars(entry) for entry in result.history]
    parts = [getattr(result, name) for name in ("u", "x", "gains", "cost", "status", "message", "method", "stats")]
    shapes = [[np.shape(row) for row in part] for part in parts[:3]]
    return [
        parts,
        shapes,
        [*map(type, parts + certificate)],
        certificate,
        history,
        result._details.bounds(),
        str(result),
    ]


@pytest.mark.parametrize("case", CASES)
def test_everything_comes_back_and_can_be_saved_again(case, tmp_path):
    result = CASES[case]()
    result.save(tmp_path / "first")
    pickle.loads(pickle.dumps(pantoja.load(tmp_path / "first"))).save(tmp_path / "second.npz")
    np.testing.assert_equal(contents(pantoja.load(tmp_path / "second.npz")), contents(result))
    with np.load(tmp_path / "first", allow_pickle=False) as archive:
        assert all(archive[name].dtype != object for name in archive.files)


def test_the_controls_are_an_ordinary_array(tmp_path):
    result = CASES["plain"]()
    result.save(tmp_path / "result.npz")
    assert (read_controls(tmp_path / "result.npz") == result.u).all()


def test_what_cannot_be_computed_is_missing_with_its_reason(tmp_path, monkeypatch):
    def overflow(self):
        raise pantoja.NumericalError("the derivatives overflow")

    monkeypatch.setattr(SolvedModel, "gains", overflow)
    CASES["plain"]().save(tmp_path / "result.npz")
    loaded = pantoja.load(tmp_path / "result.npz")
    assert loaded.certificate.positive_definite and loaded.x.shape == (10, 4)
    with pytest.raises(pantoja.NumericalError, match="without its gains: the derivatives overflow"):
        _ = loaded.gains


def test_the_samples_of_version_1_still_load():
    result = pantoja.load(SAMPLES / "result-1.npz")
    assert result.success and result.iterations == 1 and result.cost == pytest.approx(1.6)
    np.testing.assert_allclose(result.u, [-0.6, -0.2])
    np.testing.assert_allclose(result.x, [[1], [0.4], [0.2]])
    np.testing.assert_allclose(result.gains, [[[-0.6]], [[-0.5]]])
    assert result.certificate.inertia.positive == 2 and result.stats.schedule == checkpoint.Revolve(2)
    result = pantoja.load(SAMPLES / "result-1-varying.npz")
    assert result.status == "max_iterations" and [len(x) for x in result.x] == [1, 2, 3, 2]
    assert result.certificate.positive_definite is False and [*map(len, result.certificate.direction)] == [1, 2, 1]
    assert (result._details.bounds()[1] == 2).all()


def edited(tmp_path, edit):
    with np.load(SAMPLES / "result-1.npz") as archive:
        arrays = dict(archive)
    record = json.loads(str(arrays["record"]))
    edit(arrays, record)
    np.savez(tmp_path / "edited.npz", **{**arrays, "record": json.dumps(record)})
    return tmp_path / "edited.npz"


def test_unknown_fields_are_ignored_and_absent_ones_get_defaults(tmp_path):
    def edit(arrays, record):
        arrays["multipliers"] = np.zeros(2)
        for part in record, record["stats"], record["certificate"], record["history"]:
            part["multipliers"] = {"$array": "multipliers"}
        del record["certificate"]["precision"], record["certificate"]["kink_stage"]

    result = pantoja.load(edited(tmp_path, edit))
    assert result.iterations == 1 and "Strict local minimum" in str(result.certificate)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda arrays, record: arrays.update(version=3), "version 3.*upgrade"),
        (lambda arrays, record: arrays.pop("format"), "not a result saved by pantoja"),
        (lambda arrays, record: arrays.pop("gains"), "damaged.*gains"),
        (lambda arrays, record: arrays.update(u=np.zeros(5)), "damaged.*5 stages"),
        (lambda arrays, record: arrays.update(u=np.array([None, None])), "damaged"),
        (lambda arrays, record: record.update(stats=3), "damaged"),
    ],
)
def test_foreign_newer_and_inconsistent_files_are_refused(edit, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        pantoja.load(edited(tmp_path, edit))


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path = (SAMPLES / "result-1.npz").read_bytes(), tmp_path / "damaged.npz"
    expected = contents(pantoja.load(SAMPLES / "result-1.npz"))
    for k in range(0, len(whole), 37):
        for content in whole[:k], whole[:k] + bytes([whole[k] ^ 0x55]) + whole[k + 1 :]:
            path.write_bytes(content)
            try:
                loaded = pantoja.load(path)
            except ValueError as error:
                assert "damaged.npz" in str(error)
            else:
                np.testing.assert_equal(contents(loaded), expected)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("no space")

    path = tmp_path / "result.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        CASES["plain"]().save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_the_summary_is_short_and_counts_controls_at_bounds():
    lines = str(varying()).splitlines()
    assert len(lines) == 5 and lines[0].startswith("Converged")
    assert "1 to 2 at each of 3 stages" in lines[-1] and lines[-1].endswith("4 at a bound")
