"""Every stand-in against the real function: values, slopes, shapes and errors, on tapes recorded at other points."""

import inspect
import re

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

from adtape._calculus import frozen, rules
from adtape._following import ALWAYS, CALLING_BACK, COMPILED_METHODS
from adtape._following.redirect import _public_name
from adtape._recording import COMPLEX, ENTRYWISE, HANDLERS, MASKED
from support import stand_ins
from support.library_cases import function_of
from support.replays import EDGES, NUMBERS, ORDINARY, SCALES, START, TAILS, Replays

ROWS = {name: list(stand_ins.rows(getattr(stand_ins, name))) for name in ("ENTRYWISE", "NORMWISE", "SOLVERS")}


_READS = {"a": 1, "b": 2, "z": 2, "c": 3, "x": 3, "A": 3, "S": 3}


def points(kind, count):
    """Arrays keep their entries near one scale, as no two methods agree on a matrix that is singular to rounding."""
    random = np.random.default_rng(0)
    if kind == "ENTRYWISE":
        return [(a, *random.choice(NUMBERS, 2)) for a in NUMBERS * count]
    edges = [(a, *random.choice(ORDINARY, 2)) for a in EDGES[:8] + TAILS[:4]]
    scaled = [size * random.permutation(ORDINARY)[:3] for size in [1.0, 1.0, *SCALES[::2], 1e70, 800.0] * count]
    return [*edges, *scaled, (0.3, 0.0, 1.2), (0.3, -0.7, 0.0), (0.5, 0.5, 1.2), (0.0, 0.0, 0.0), (1.0, 2.0, 900.0)]


def replays(kind, function, text, options):
    names = {**stand_ins.NAMES, "called": function}
    prelude = stand_ins.PRELUDE if kind == "NORMWISE" else "a, b, c = x"
    steps = [step for step in prelude.split("; ") if step[0] == "a" or step[0] in text.replace("S", "AS")]
    usual = {"entrywise": kind == "ENTRYWISE", "accuracy": 1e-9 if kind == "SOLVERS" else 1e-11}
    usual["inputs"] = max(_READS[name] for name in re.findall(r"\b[abcxASz]\b", text))
    return Replays(function_of("; ".join([*steps, re.sub(r"\bf\(", "called(", text)]), names), **usual | options)


@pytest.mark.parametrize(
    ("kind", "function", "text", "options"),
    [pytest.param(kind, *row, id=name) for kind, rows in ROWS.items() for name, *row in rows],
)
def test_a_stand_in_is_its_function(kind, function, text, options):
    subject = replays(kind, function, text, options)
    chosen = points(kind, 3 if subject.inputs > 1 and kind == "ENTRYWISE" else 1)[:: 2 if kind == "SOLVERS" else 1]
    if options.get("refuses") == "is not known":
        with pytest.raises(Exception, match="is not known"):
            subject.taped(np.array(START))
        return
    if re.search(r"np.array\(\[[AM],", text) and np.lib.NumpyVersion(scipy.__version__) < "1.16.0":
        pytest.skip("this version of SciPy takes no stacks of matrices")
    faults = [f"at {np.array(x).tolist()}: {fault}" for x in [START, *chosen] if (fault := subject.fault(x))]
    assert not faults, f"{text}\n" + "\n".join(faults)
    assert subject.values


@settings(max_examples=150)
@given(
    st.sampled_from(ROWS["ENTRYWISE"]), st.lists(st.floats(-50, 50).map(lambda a: round(a, 3)), min_size=6, max_size=6)
)
def test_at_random_points(row, numbers):
    subject = replays("ENTRYWISE", *row[1:])
    assert not subject.fault(numbers[:3]) and not subject.fault(numbers[3:])


# What is no function of numbers, and where it is tested.
NOT_FUNCTIONS = {
    None: "the call of a function that has no stand-in",
    COMPLEX: "the conversion to a complex number",
    MASKED: "the conversion of a masked array",
    np.ufunc: "the call of each ufunc",
    np._core._multiarray_umath._array_converter: "test_adtape_libraries.py",
    "scipy.integrate.complex_ode.integrate": "test_roots.py",
    "scipy.odr.ODR.run": "test_compiled_code.py",
    **dict.fromkeys(
        (f"SchemaValidator.validate_{name}" for name in ("python", "assignment")), "test_validated_classes.py"
    ),
    "SchemaSerializer.to_python": "test_validated_classes.py",
}


def keys_of(name, function):
    """Each key by which a table may know a function."""
    owner, _, last = name.rpartition(".")
    if inspect.isclass(function):
        yield f"{_public_name(function)}.__call__"
        methods = [getattr(function, each, None) for each in ("__call__", "integrate", "set_initial_value")]
        yield from (key for method in methods if inspect.isfunction(method) for key in (method, _public_name(method)))
    elif last == "__call__":
        yield from (_public_name(cls).removesuffix(".") + ".__call__" for cls in type(function).__mro__)
    if owner == "Rotation":
        yield f"scipy.spatial.Rotation.{last}"
    yield from (
        function,
        inspect.unwrap(function),
        _public_name(function),
        getattr(function, "__qualname__", last),
        last,
    )


def test_no_stand_in_is_left_out():
    tested = {key for rows in ROWS.values() for name, function, *_ in rows for key in keys_of(name, function)}
    absent = {"scipy.special.softplus", "scipy.interpolate._PPolyBase.__call__"}  # from some versions
    known = {*HANDLERS, *ENTRYWISE, *ALWAYS, *CALLING_BACK, *COMPILED_METHODS}
    left_out = known - tested - absent - set(NOT_FUNCTIONS)
    assert not left_out


def test_the_comparison_finds_a_wrong_value_a_wrong_slope_and_a_missing_error(monkeypatch):
    def found(stand_in, point):
        monkeypatch.setitem(ENTRYWISE, "cbrt", stand_in)
        subject = Replays(lambda x: np.cbrt(x[0]))
        assert subject.fault([1.0]) is None
        return subject.fault(point)

    assert "and not" in found(lambda a: rules.cbrt(abs(a)), [-2.0])
    assert "the slopes" in found(lambda a: rules.cbrt(rules.select(rules.lt(a, 5.0), a, frozen(a))), [9.0])
