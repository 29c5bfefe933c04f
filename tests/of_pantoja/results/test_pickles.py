"""Pickled results of every version open whole. The expected values are those that the version's own code gave."""

import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pytest

import pantoja
from support.scripts import ROOT

DATA = ROOT / "tests" / "data"
VERSIONS = sorted(path.stem for path in DATA.glob("results-*.pickle"))


def assert_whole(results, version):
    with np.load(DATA / f"{version}-expected.npz") as expected:
        assert {key.split(".")[0] for key in expected} == set(results)
        for name, result in results.items():
            assert type(result) is pantoja.Result and result.cost == expected[f"{name}.cost"]
            assert str(result).startswith(str(expected[f"{name}.text"]))
            assert repr(result.certificate) == expected[f"{name}.certificate"]
            for part in "u", "x", "gains":
                flat = np.concatenate([np.ravel(row) for row in getattr(result, part)])
                np.testing.assert_allclose(flat, expected[f"{name}.{part}"], rtol=1e-9, atol=1e-12)
            if f"{name}.costates" in expected:
                np.testing.assert_allclose(result.multipliers.costates, expected[f"{name}.costates"], atol=1e-6)
            if f"{name}.sensitivity" in expected:
                np.testing.assert_allclose(result.sensitivity("x0").u, expected[f"{name}.sensitivity"], atol=1e-6)


def transcription(version):
    return pickle.loads((DATA / f"{version}.pickle").read_bytes())


@pytest.mark.parametrize("version", VERSIONS)
def test_a_stored_pickle_opens_whole(version):
    assert_whole(transcription(version), version)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_pickle_names_only_its_loader(version):
    again = pickle.dumps(transcription(version))
    texts = {text for _, text, _ in pickletools.genops(again) if isinstance(text, str)}
    assert {text for text in texts if text.startswith(("pantoja", "adtape", "checkpoint"))} == {"pantoja"}
    assert_whole(pickle.loads(again), version)


def test_a_pickle_opens_in_a_process_that_has_not_imported_pantoja():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['lazy'].x.shape)"
    command = [sys.executable, "-c", code, str(DATA / "results-0.pickle")]
    assert subprocess.run(command, cwd=DATA, capture_output=True, text=True).stdout == "(13, 2)\n"


def test_a_later_version_asks_for_an_upgrade():
    loader, (version, attributes) = transcription("results-0")["lazy"].__reduce__()
    with pytest.raises(ValueError, match="upgrade pantoja"):
        loader(version + 1, attributes)
