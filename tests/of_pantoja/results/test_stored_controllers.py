"""Pickled controllers of every version go on solving, with the answers that the version's own code gave."""

import pickle
import pickletools
import sys

import numpy as np
import pytest

import pantoja
from problems import stored
from support.scripts import ROOT

DATA = ROOT / "tests" / "data"


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the samples hold their models as Python 3.11's bytecode")
@pytest.mark.parametrize("again", [False, True], ids=["as stored", "stored again"])
@pytest.mark.parametrize("version", sorted(path.stem for path in DATA.glob("controllers-*.pickle")))
def test_a_stored_controller_goes_on_solving(version, again):
    controllers = pickle.loads((DATA / f"{version}.pickle").read_bytes())
    with np.load(DATA / f"{version}-expected.npz") as expected:
        for name, controller in (pickle.loads(pickle.dumps(controllers)) if again else controllers).items():
            result = controller.solve(expected[f"{name}.x0"])
            assert result.success and result.iterations <= expected[f"{name}.iterations"] + 2, name
            np.testing.assert_allclose(np.ravel(result.u), expected[f"{name}.u"], atol=1e-5)


def test_a_controller_names_none_of_our_private_modules():
    problem = pantoja.Problem(pantoja.rk4(lambda x, u: u - x, 0.1), [1.0], lambda x, u: u @ u + x @ x, bounds=(-1, 1))
    for controller in (
        pantoja.Controller(each, np.zeros(10)) for each in (problem, stored.limited(), stored.tracking())
    ):
        controller.solve()
        texts = {text for _, text, _ in pickletools.genops(controller.__getstate__()["state"]) if isinstance(text, str)}
        assert not [text for text in texts if text.startswith(("pantoja.", "adtape.", "checkpoint."))]


def test_a_later_version_asks_for_an_upgrade():
    state = pantoja.Controller(stored.hinged(), np.zeros(10)).__getstate__()
    with pytest.raises(ValueError, match="upgrade pantoja"):
        object.__new__(pantoja.Controller).__setstate__(state | {"version": state["version"] + 1})


def test_a_saved_result_with_hinges_opens_whole():
    old, new = pantoja.load(DATA / "hinged-1.npz"), pantoja.solve(stored.hinged(), np.zeros((stored.STAGES, 1)))
    assert old.success and old.certificate.positive_definite
    for part in "u", "x", "gains":
        np.testing.assert_allclose(getattr(old, part), getattr(new, part), atol=1e-4)
