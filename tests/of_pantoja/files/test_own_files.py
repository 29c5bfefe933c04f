"""What pantoja writes, it reads; and a name stays text."""

import csv
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pantoja._files import read_states, read_uneven_states, write_states

AWKWARD = [
    "=1+1",
    "-x",
    "@a",
    "1",
    "2",
    "0.5",
    "nan",
    "t",
    "T",
    "time",
    "#",
    "x0",
    "x1",
    "'a",
    "a",
    "a b",
    "a;b",
    "%",
    "-",
]
NAMES = st.lists(
    st.sampled_from(AWKWARD) | st.text(min_size=1, max_size=4).filter(str.strip), min_size=1, max_size=3, unique=True
)


@settings(max_examples=300)
@given(NAMES, st.integers(2, 4), st.integers(0, 99))
@example(["=1+1", "b"], 3, 0)
@example(["1", "2"], 3, 0)
def test_states_are_read_back_under_any_names(tmp_path_factory, names, rows, seed):
    path = tmp_path_factory.getbasetemp() / "states.csv"
    x = np.random.default_rng(seed).normal(size=(rows, len(names))).round(seed % 5)
    with warnings.catch_warnings(action="ignore"):
        write_states(path, x, names)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(read_states(path, len(names), rows, names), x)
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in next(csv.reader(file)))


@pytest.mark.parametrize(("names", "header"), [(["=1+1", "b"], "'=1+1,b"), (["1", "2"], "'1,'2"), (["h", "v"], "h,v")])
def test_only_a_name_that_needs_it_gets_an_apostrophe(tmp_path, names, header):
    write_states(tmp_path / "x.csv", np.eye(2), names)
    assert (tmp_path / "x.csv").read_text().splitlines()[0] == header
    np.testing.assert_array_equal(read_states(tmp_path / "x.csv", 2, 2, names[::-1]), np.eye(2)[:, ::-1])


def test_states_whose_sizes_vary(tmp_path):
    x = [np.array([1.5]), np.array([2.0, -3.0, 0.0]), np.array([4.0, 5.0])]
    write_states(tmp_path / "x.csv", x, ["t"])
    assert [row.tolist() for row in read_uneven_states(tmp_path / "x.csv", 3)] == [row.tolist() for row in x]
