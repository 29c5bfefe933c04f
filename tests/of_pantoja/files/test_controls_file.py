import numpy as np
import pytest

from pantoja._files.controls import ControlsFileError, read_controls, write_controls

U = [[0.5, -1.25], [2.0, 0.003], [-0.75, 4.0]]
BODY = "0.5,-1.25\n2,3e-3\n-0.75,4\n"


def indexed(*labels):
    return "".join(f"{label},{line}\n" for label, line in zip(labels, BODY.split(), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, **expected):
        path = tmp_path / "u.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_controls(path, **expected).tolist()

    return read


@pytest.mark.parametrize("expected", [{}, {"columns": 2, "rows": 3}])
@pytest.mark.parametrize(
    "text",
    [
        BODY,
        BODY.strip(),
        "a,b\n" + BODY,
        BODY.replace("\n", "\r"),
        BODY.replace("\n", ",\r\n"),
        BODY.replace(",", ", "),
        BODY.replace(",", "\t"),
        BODY.replace(",", "   "),
        BODY.replace("-", "\u2212").replace("e", "D"),
        BODY.replace(",", " ").replace(".", ","),
        "sep=;\na;b\n" + BODY.replace(",", ";").replace(".", ","),
        '"a","b"\n"0,5","-1,25"\n"2","0,003"\n"-0,75","4"\n',
        "Run 3, second try, final\n2024-05-01\n\na,b\n" + BODY + ",\n\n",
        "Controls of run 3\n" + BODY,
        "# note\n0.5,-1.25 # first\n\n% more\n2,3e-3\n-0.75,4\n",
        "Time (s),a,b\n" + indexed(0, 0.1, 0.3),
        "time,a,b\ns,N,N\n" + indexed(0, 0.1, 0.2),
        "time [s]  a [N]  b [N]\n" + indexed(0, 0.1, 0.2).replace(",", " "),
        "time,a,b\ns,-,1/s\n" + indexed(0, 0.1, 0.2),
        "a,b\n-,-\n" + BODY,
        "time,a,b\n-,-,-\n" + indexed(0, 0.1, 0.2),
        "a,b\n[1/s],\n" + BODY,
        "```csv\n" + BODY + "```\n",
        "# t,a,b\n" + indexed(0, 0.1, 0.2),
        ",a,b\n" + indexed(0, 1, 2),
        ",0,1\n" + indexed(0, 1, 2),
        '"a" "b"\n' + indexed('"1"', '"2"', '"3"').replace(",", " "),
        "stage,t,a,b\n" + indexed("1,0.0", "2,0.5", "3,1.0"),
        "timestamp,a,b\n" + indexed(*(f"2024-05-01 10:00:0{i}" for i in range(3))),
    ],
)
def test_forms_of_one_table(read, text, expected):
    assert read(text, **expected) == U


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"])
@pytest.mark.parametrize("header", ["", "Höhe,Winkel (°)\n"])
def test_encodings(read, header, encoding):
    assert read((header + BODY).encode(encoding)) == U


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        ("0.5,oops\n" + BODY, "row 1: column 2 holds 'oops'"),
        ("a,b\n0.5,oops\n" + BODY, "row 2: column 2 holds 'oops'"),
        ("-,-\n" + BODY, "row 1: column 1 holds '-'"),
        ("nan,nan\n" + BODY, "row 1: column 1 holds 'nan'"),
        ("about 0.5\n1.5\n", "row 1: column 1 holds 'about 0.5'"),
        ('u\n""\n1.5\n', "row 2: column 1 is empty"),
        ('0\n""\n', "row 2: column 1 is empty"),
        ("O.5\n1.5\n", "row 1: column 1 holds 'O.5'"),
        (BODY + "#N/A,1\n", "row 4: column 1 holds '#N/A'"),
        (BODY + "#####,1\n", "row 4: column 1 holds '#####'"),
        (BODY + "1e999,1\n", "row 4: .*overflows"),
        (BODY + "1_0,1\n", "row 4: column 1 holds '1_0'"),
        (BODY + "\n1.5\n", "row 5: it has 1 value"),
        (BODY + ",1.5\n", "row 4: column 1 is empty"),
        ('u\n1.5\n""\n2.5\n', "row 3: column 1 is empty"),
        (BODY + "a,b\n" + BODY, "row 4: column 1 holds 'a'"),
        (BODY + "1,\0\0\n", "row 4: it holds binary data"),
        ("a,b\n0,5,1,25\n", "row 1: it has 2 names, but row 2 has 4"),
        ("stage,a,b\n" + indexed(0, 1, 3), "row 4: .* from 1 to 3"),
        ("time,a,b\n" + indexed(0, 0.2, 0.1), "row 4: .*out of order"),
        ("1,5\n2,25\n", "row 1: .*decimal comma"),
        ("0,1\n0.5,1.5\n", "row 1: .*column labels or controls"),
        ("1,5;2\n1.5;3\n", "row 2: .*different decimal marks"),
        ("1,250\t2\n3\t4\n", "row 1: .*thousands separator"),
        ("a;b\n1.234,5;2\n1;2\n", "row 2: .*without thousands separators"),
    ],
)
def test_damaged_and_ambiguous_files_name_the_row_and_cause(read, text, message):
    with pytest.raises(ControlsFileError, match=rf"u\.csv.*{message}"):
        read(text)


def test_the_model_or_a_header_settles_what_is_ambiguous(read):
    assert read("1,5\n2,25\n", columns=1) == read("u\n1,5\n2,25\n") == [[1.5], [2.25]]
    assert read("1,5\n2,25\n", columns=2) == read("a,b\n1,5\n2,25\n") == [[1, 5], [2, 25]]
    assert read('Title\n""\n0.5\n', rows=1) == [[0.5]]
    assert read("T,angle\n" + BODY, columns=2) == U
    assert read("0,1\n0.5,1.5\n", rows=2) == [[0, 1], [0.5, 1.5]]
    with pytest.warns(UserWarning, match="row 1: read as column labels"):
        assert read("0,1\n0.5,1.5\n", rows=1) == [[0.5, 1.5]]


@pytest.mark.parametrize(
    "text, expected, message",
    [
        (BODY, {"rows": 4}, "3 row.*4 stage"),
        (BODY, {"columns": 3, "rows": 2}, "transposed"),
        (indexed(0, 1, 2), {"columns": 2}, "name it 'stage' or 'time'"),
        ("time,a,b\n" + indexed(0, 1, 2), {"columns": 3}, "2 column.*takes 3"),
    ],
)
def test_a_shape_that_the_model_cannot_take(read, text, expected, message):
    with pytest.raises(ControlsFileError, match=message):
        read(text, **expected)


def test_a_heading_that_might_be_a_value_is_reported_unless_the_rows_add_up(read):
    assert read("input 1\n0.5\n", rows=1) == [[0.5]]
    with pytest.warns(UserWarning, match="row 1: 'input 1' was read as a heading"):
        assert read("input 1\n0.5\n") == [[0.5]]


def test_numpy_files(tmp_path):
    np.save(tmp_path / "flat.npy", [1, 2])
    np.savez(tmp_path / "only.npz", U)
    np.savez_compressed(tmp_path / "named.npz", x=[1.0], u=U)
    assert read_controls(tmp_path / "flat.npy").tolist() == [[1], [2]]
    assert read_controls(tmp_path / "only.npz").tolist() == read_controls(tmp_path / "named.npz").tolist() == U


@pytest.mark.parametrize(
    "arrays, message",
    [
        ({"a": U, "b": U}, "no array is named 'u'"),
        ({"u": np.array([{}])}, "never unpickled"),
        ({"u": [1j]}, "real numbers"),
        ({"u": np.zeros((2, 2, 2))}, r"not \(2, 2, 2\)"),
        ({"u": [1, np.nan]}, "row 2: column 1 is nan"),
    ],
)
def test_unusable_arrays(tmp_path, arrays, message):
    np.savez(tmp_path / "u.npz", **arrays)
    with pytest.raises(ControlsFileError, match=message):
        read_controls(tmp_path / "u.npz")


@pytest.mark.parametrize("name, save", [("u.npy", np.save), ("u.npz", np.savez)])
def test_a_numpy_file_cut_anywhere_is_refused(tmp_path, name, save):
    path = tmp_path / name
    save(path, U)
    content = path.read_bytes()
    for length in range(0, len(content), 7):
        path.write_bytes(content[:length])
        with pytest.raises(ControlsFileError, match="damaged|not a NumPy file"):
            read_controls(path)


def test_a_missing_file(tmp_path):
    with pytest.raises(ControlsFileError, match="cannot read .*absent.csv"):
        read_controls(tmp_path / "absent.csv")


@pytest.mark.parametrize("shape", [(60,), (30, 2), (1, 60)])
def test_written_controls_read_back_bit_for_bit(tmp_path, shape):
    rng = np.random.default_rng(0)
    u = rng.normal(size=60) * 10.0 ** rng.integers(-300, 300, 60)
    u[:6] = 0.0, 1.0, -0.0, 5e-324, np.finfo(float).max, 1.234
    write_controls(tmp_path / "u.csv", u.reshape(shape))
    back = read_controls(tmp_path / "u.csv")
    assert back.tobytes() == u.tobytes() and len(back) == shape[0]


@pytest.mark.parametrize("u, message", [([1, np.inf], "in row 2"), ([[1], [1, 2]], "different numbers of controls")])
def test_what_could_not_be_read_back_is_not_written(tmp_path, u, message):
    with pytest.raises(ControlsFileError, match=message):
        write_controls(tmp_path / "u.csv", u)
    assert not list(tmp_path.iterdir())
