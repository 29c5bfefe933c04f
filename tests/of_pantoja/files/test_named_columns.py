"""Columns are found by name, and a file that names them is never read by position in silence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pantoja._files.controls import ControlsFileError, read_controls, write_controls

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ("thrust", "flap angle")
U = [[0.5, -1.25], [2.0, 0.003], [-0.75, 4.0]]


def rows(pattern):
    """The table, where a and b are the controls and i is the stage."""
    return "".join(pattern.format(i=i, a=a, b=b) + "\n" for i, (a, b) in enumerate(U))


SWAPPED = rows("{b},{a}")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("named") / "u.csv"

    def read(text, **expected):
        path.write_text(text, encoding="utf-8")
        return read_controls(path, **expected).tolist()

    return read


@pytest.mark.parametrize("expected", [{}, {"columns": 2, "rows": 3}, {"names": NAMES}])
@pytest.mark.parametrize(
    "text",
    [
        "u1,u0\n" + SWAPPED,
        "U1, U0\n-,-\n" + SWAPPED,
        "u[1] (rad),u[0] (N)\n" + SWAPPED,
        "u_2,u_1\n" + SWAPPED,
        "u1,u2\n" + rows("{a},{b}"),
        "# u1,u0\n# rad,N\n" + rows("{b} {a}"),
        "# u1 u0\n" + SWAPPED,
        "# u0,u1\nu1,u0\n" + SWAPPED,
        ",u1,u0\n" + rows("{i},{b},{a}"),
        '"u1" "u0"\n' + rows('"{i}" {b} {a}'),
        "x0,u1,T,u0,note\n" + rows("nan,{b},300,{a},"),
        "phase,u1,u0\n" + rows("climb,{b},{a}"),
        "stage,x0,u0,u1\n" + rows("{i},7,{a},{b}") + "3,7,,\n",
    ],
)
def test_our_own_names(read, text, expected):
    assert read(text, **expected) == U


@pytest.mark.parametrize(
    "text",
    [
        "flap angle,thrust\n" + SWAPPED,
        "FLAP_ANGLE,Thrust\n" + SWAPPED,
        "Flap angle [deg],thrust / N\n" + SWAPPED,
        '"","flap.angle","thrust..N."\n' + rows('"{i}",{b},{a}'),
        "Thrust, second try\ndt,0.1\n\ntime,flap angle,thrust\ns,[-],\n" + rows("{i},{b},{a}"),
        "flap angle;thrust\n" + rows("{b};{a}").replace(".", ","),
        "# flap angle, thrust\n" + rows("{b} {a}"),
        "flap angle\tthrust\tu0\tu1\n" + rows("{b}\t{a}\t9\t9"),
        '"flap\r\nangle",thrust,note\r\n' + rows('{b},{a},"two\nlines"'),
        "# thrust schedule\n" + rows("{a},{b}"),
    ],
)
def test_the_models_names(read, text):
    assert read(text, names=NAMES) == read(text, names=NAMES, columns=2, rows=3) == U


@pytest.mark.parametrize(
    "header, names",
    [("t,v,T", ("T", "v")), ("t,V,v", ("v", "V")), ("k,f[1] (N),F[0]", ("f[0]", "f[1]")), ("i,Δ,α", ("Α", "δ"))],
)
def test_names_that_are_nearly_alike(read, header, names):
    assert read(f"{header}\n" + rows("{i},{b},{a}"), names=names) == U


@pytest.mark.parametrize("names", [NAMES, ("u1", "u2"), ("u1", "u0")])
def test_what_we_write_reads_back_whatever_the_names(tmp_path, names):
    write_controls(tmp_path / "u.csv", U)
    assert read_controls(tmp_path / "u.csv", names=names).tolist() == U


@pytest.mark.parametrize(
    "text, message",
    [
        ("flaps,thrust\n" + SWAPPED, "row 1: .* lack 'flap angle'"),
        ("thrust,Flap angle,FLAP ANGLE\n" + rows("{a},{b},1"), "not clear which"),
        ("u1,u0\n", "no rows of numbers"),
        ('u1,u0,note\n1,2,"two\nlines"\n1,x,\n', "row 4: column 2 holds 'x'"),
        ("u1,u1\n" + SWAPPED, "once each"),
        ("flaps,u0\n" + SWAPPED, "once each"),
        ("u0,u1,u2\n" + rows("{a},{b},1"), "3 column.*takes 2"),
        ("flap angle thrust\n" + rows("{b} {a}"), "row 1: .*another order"),
        ("# columns: u1, then u0\n" + rows("{b},{a},1"), "row 1: .*another order"),
        ("u1,u0\nnan,nan\n" + SWAPPED, "row 2: column 1 holds 'nan'"),
        ("u1,u0\n1.5,oops\n" + SWAPPED, "row 2: column 2 holds 'oops'"),
        ("u1,u0,x\n" + rows("{b},{a},1") + "1,2\n", "row 5: it has 2 value"),
        ("stage,u1,u0\n0,1,2\n1,1,2\n3,1,2\n", "row 4: .*from 1 to 3"),
        ("stage,u1,u0\n" + rows("{i},{b},{a}") + "3,,\n", "row 5: column 3 is empty"),
        (2 * ("phase,u1,u0\n" + rows("climb,{b},{a}")), "row 5: column 3 holds 'u0'"),
    ],
)
def test_headers_that_will_not_do(read, text, message):
    with pytest.raises(ControlsFileError, match=message):
        read(text, names=NAMES)


def test_a_time_is_not_taken_for_a_control_that_is_missing(read):
    with pytest.raises(ControlsFileError, match="column 1 .* may be an index or a control"):
        read("t,force,v\n" + rows("{i},{a},{b}"), names=("T", "v"))


def test_other_names_are_read_by_position_with_a_warning(read):
    with pytest.warns(UserWarning, match="none of the names"):
        assert read("force,tilt\n" + rows("{a},{b}"), names=NAMES) == U


def test_a_title_is_not_taken_for_the_header(read):
    with pytest.warns(UserWarning, match="none of the names"):
        assert read("thrust schedule\nt force\n0 0.5\n1 0.25\n", names=["thrust"]) == [[0.5], [0.25]]


@given(
    order=st.permutations(range(5)),
    delimiter=st.sampled_from(",;\t |"),
    case=st.sampled_from([str, str.upper, str.title]),
    mark=st.sampled_from(["", "# "]),
    units=st.booleans(),
    own=st.booleans(),
)
def test_any_order_of_columns(read, order, delimiter, case, mark, units, own):
    names = ["lift", "drag", "yaw_rate"]
    labels = [*(["u0", "u1", "u2"] if own else names), "time", "height"]
    table = np.sort(np.random.default_rng(0).normal(size=(4, 5)), axis=0)
    lines = [[case(label) for label in labels], *[["-"] * 5] * units, *table.tolist()]
    text = mark + "\n".join(delimiter.join(str(line[j]) for j in order) for line in lines)
    assert read(text, names=names) == table[:, :3].tolist()


def test_named_arrays_and_fields(tmp_path):
    a, b = np.transpose(U)
    np.savez(tmp_path / "arrays.npz", v=b, u=a, time=[0, 1, 2, 3])
    np.save(tmp_path / "fields.npy", np.rec.fromarrays([b, a], names="V,U"))
    for name in "arrays.npz", "fields.npy":
        assert read_controls(tmp_path / name, names=("u", "v")).tolist() == U
    with pytest.raises(ControlsFileError, match="lack 'w'"):
        read_controls(tmp_path / "fields.npy", names=("u", "w"))
