"""Lowered code against the Python that it comes from, which is its definition."""

import ctypes
import linecache
import math
import random
import textwrap
from itertools import count
from typing import Annotated

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adtape import _codegen
from adtape._codegen import ArrayType, Integers, LoweringError, Matrix, StridedMatrix, Struct, Vector
from adtape._codegen.jit import MachineCode, object_code
from adtape._codegen.lowering import Lowering

ROW = np.dtype([("small", np.int32), ("other", np.int32), ("weight", np.float64)])
_numbers = count()


class Inner(Struct):
    total: float
    flag: bool


class Data(Struct):
    count: int
    inner: Inner
    floats: Vector
    integers: Integers
    matrix: Matrix
    strided: StridedMatrix
    rows: Annotated[np.ndarray, ArrayType(ROW, 1)]

    @property
    def corner(self) -> float:
        return self.matrix[0, 0]


def data_from(seed):
    r = np.random.default_rng(seed)
    floats, rows = r.normal(size=4), np.zeros(4, ROW)
    floats[r.integers(4)] = r.choice([0.0, -0.0, math.inf, math.nan, 1.0, 2.0])
    rows["small"], rows["weight"] = r.integers(-5, 5, 4), r.normal(size=4)
    arrays = {"matrix": r.normal(size=(16, 16)), "strided": r.normal(size=(8, 4))[::-2].T, "rows": rows}
    return Data(count=r.integers(-9, 9), inner=Inner(), floats=floats, integers=r.integers(-9, 9, 4), **arrays)


def contents(data):
    arrays = data.floats, data.integers, data.matrix, data.strided, data.rows["weight"]
    return [data.count, data.inner.total, data.inner.flag, *(entry for array in arrays for entry in array.flat)]


def defined(source):
    file, names = (
        f"<program {next(_numbers)}>",
        {**vars(_codegen), "math": math, "np": np, "Data": Data, "Inner": Inner},
    )
    linecache.cache[file] = len(source), None, source.splitlines(True), file
    exec(compile(source, file, "exec"), names)
    return names["main"]


def compiled(function):
    lowering = Lowering()
    lowering.export(function)
    code = MachineCode(object_code(lowering.functions), ["main"])
    call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(code.addresses["main"])
    return lambda data, code=code: call(data.address)


def assert_alike(source, rtol=0.0):
    python = defined(source)
    native = compiled(python)
    for seed in range(6):
        one, other = data_from(seed), data_from(seed)
        with np.errstate(all="ignore"):
            assert native(other) == python(one), source
        np.testing.assert_allclose(contents(other), contents(one), rtol=rtol, atol=rtol, err_msg=source)


class Programs:
    """Random programs in which every loop ends, no index is out of range, and no integer overflows."""

    def __init__(self, seed):
        self.random, self.helpers = random.Random(seed), 0

    def fill(self, depth, leaves, forms):
        parts = {"F": self.real, "I": self.whole, "B": self.truth, "K": lambda depth: f"({self.whole(depth)}) % 4"}
        form = self.random.choice(leaves if depth <= 0 else leaves[:2] + forms)
        return "".join(parts[letter](depth - 1) if letter in parts else letter for letter in form)

    def real(self, depth):
        leaves = ["x", "y", "0.5", "-3.0", "d.inner.total", "d.corner", "d.floats[1]"]
        forms = ["(F + F)", "(F - I)", "(F * F)", "(F / d.floats[K])", "(-F)", "abs(F)", "min(F, F)", "max(F, F, F)"]
        forms += ["(F if B else F)", "d.floats[K]", "d.matrix[K, K]", "d.matrix[K][K]", "d.strided[K, K]", "float(I)"]
        forms += ["d.rows[K]['weight']", "math.sqrt(abs(F))", "(I / 4)", "(B * F)", "math.copysign(F, I)"]
        return self.fill(depth, leaves, forms + [f"helper{k}(d, F, I)[0]" for k in range(self.helpers)])

    def whole(self, depth):
        leaves = ["i", "j", "3", "-2", "d.count", "len(d.floats)", "d.matrix.shape[1]"]
        forms = ["(I + I)", "(I - B)", "(I % 100 * I)", "(I // -3)", "(I // (1 + K))", "(I % -5)", "(I & I)", "(I | 5)"]
        forms += ["(I ^ I)", "(I >> K)", "(I << 2)", "abs(I)", "max(I, I)", "(I if B else I)", "d.integers[K]", "(-I)"]
        return self.fill(depth, leaves, forms + ["int(d.rows[K]['small'])", "int(10 * d.rows[K]['small'] / 3)"])

    def truth(self, depth):
        forms = ["(F < F)", "(F >= I)", "(F != F)", "(I == I)", "(I < I <= I)", "(B and B)", "(B or B or B)", "(not I)"]
        forms += ["(not F)", "(I in (1, I, 3))", "(I not in (0, 2))", "math.isfinite(F)", "(B ^ B)", "bool(F)"]
        return self.fill(depth, ["b", "d.inner.flag", "(2 > 1)"], forms)

    def block(self, depth, result, looping=False):
        return [line for _ in range(self.random.randint(2, 4)) for line in self.statement(depth, result, looping)]

    def statement(self, depth, result, looping):
        def inner(loop=looping):
            return ["    " + line for line in self.block(depth - 1, result, loop)]

        def line(form):
            return self.fill(3, [], [form])

        kind = self.random.randrange(8) if depth else 7
        if kind == 0:
            return [line("if B and I:"), *inner(), line("elif F:"), *inner(), "else:", *inner()]
        if kind == 1:
            limits = self.random.choice(["K", "1, K + 2", "K, -1, -1", "I % 9, 7, 2"])
            return [line(f"for j in range({limits}):"), *inner(True)]
        if kind == 2:
            return [f"n{depth} = 0", line(f"while n{depth} < 3 and B:"), f"    n{depth} += 1", *inner(True)]
        if kind == 3:
            return [line("if B and B:"), "    " + line(self.random.choice(["break", "continue"] * looping + [result]))]
        simple = ["x = F", "x, y = y, F", "y += F", "x = y = d.floats[K] = F", "i = I % 1000", "b = B", "i, j = j, i"]
        simple += ["d.count = I % 50", "d.integers[K] += I % 7", "d.matrix[K, K] *= F", "d.strided[K][K] = I"]
        return [
            line(self.random.choice([*simple, "d.inner.flag = B", "d.inner.total -= F", "d.rows[K]['weight'] = F"]))
        ]

    def source(self):
        lines = []
        for self.helpers in range(3):
            last = self.helpers == 2
            head = "main(d: Data)" if last else f"helper{self.helpers}(d, x: float, i)"
            result = "return I" if last else "return F, I"
            start = ["x, i = d.floats[0], d.count"] * last + ["y, j, b = 1.5, 2, i > 0"]
            body = [*start, *self.block(1 + last, result), self.fill(3, [], [result])]
            lines += [f"def {head}:", *("    " + line for line in body)]
        return "\n".join(lines) + "\n"


@settings(max_examples=100)
@given(st.integers(0, 10**6))
def test_generated_programs(seed):
    assert_alike(Programs(seed).source())


def main_with(body, before=""):
    return before + "def main(d: Data):\n" + textwrap.indent(textwrap.dedent(body).strip(), "    ") + "\n    return 0\n"


def test_vectors():
    body = """
    total = zeros()
    for k in range(3):
        total = add_multiple(total, d.rows[k]["weight"], load_vector(d.matrix, k, k))
    store_vector(d.matrix, 7, 3, total)
    prefetch(d.matrix, 40, 0)
    transpose(d.matrix, 0, 1, d.matrix, 8, 5)
    """
    assert_alike(main_with(body), 1e-14)


def test_a_machine_form_replaces_its_function_and_what_is_known_is_not_lowered():
    before = """
def total(array, scale=2):
    return scale * sum(array.tolist())

@machine_form(total)
def _total(array, scale=2):
    found = 0
    for k in range(len(array)):
        found += array[k]
    return found * scale

SIZES = {"a": 2}
"""
    body = """
    row = d.integers if d.count > 0 else d.integers
    if SIZES["a"] ** 2 > 5:
        print([d])
    d.count = total(row) + total(row, scale=SIZES["a"] + 1)
    while True:
        last = d.count
        if last % 5 == 0:
            break
        d.count += 1
    d.floats[0] = math.log(abs(last) + 1) + math.exp(d.rows[0]["weight"])
    """
    assert_alike(main_with(body, before))


OUTSIDE = {
    "x = [1, 2]": "no List",
    "x = d.floats[1:]": "no Slice",
    "x = d.floats[-1]": "not negative",
    "x = d.floats[0.5]": "must be an int",
    "x = d.floats[0, 0]": "cannot take 2 indices",
    "x = np.zeros(3)": "cannot be called",
    "x = d.floats + 1": "needs numbers",
    "x = d.count ** 2": "no Pow",
    "x = d.floats[0] % 2": "ints only",
    "x = d.inner.flag + d.inner.flag": "two truth values",
    "x = d.count or 1": "need truth values",
    "x = d.nothing": "has no nothing",
    "x = d.rows[0]['nothing']": "fields are",
    "x = nothing": "not defined",
    "x = 0; x += 0.5": "float is given where int is needed",
    "x = x": "not assigned",
    "d.count = 0.5": "float is given where int is needed",
    "d.floats = d.floats": "only a name, or a number",
    "d.rows[0]['small'] = 1": "only be read",
    "for x in d.floats: pass": "over a range",
    "for x in range(0, 4, d.count): pass": "known int",
    "x, y = d.count": "cannot be unpacked",
    "main(d)": "calls itself",
    "main(d, 1)": "too many",
    "assert d.count": "no Assert",
    "x = d.count * 2**70": "64 bits",
}


@pytest.mark.parametrize("line", OUTSIDE)
def test_what_is_outside_the_language_is_an_error_with_its_line(line):
    with pytest.raises(LoweringError, match=f"line 3: .*{OUTSIDE[line]}") as error:
        compiled(defined(main_with(f"pass\n{line}")))
    assert str(error.value).endswith(line)


@pytest.mark.parametrize("block", ["if d.count:", "for k in range(d.count):", "while d.count:"])
def test_a_name_that_may_be_unassigned_is_an_error(block):
    with pytest.raises(LoweringError, match="line 4: x is not assigned"):
        compiled(defined(main_with(f"{block}\n    x = 1\nd.count = x")))


@pytest.mark.parametrize("wrong", [np.zeros(4, np.float32), np.zeros((2, 2)), np.zeros(8)[::2]])
def test_a_record_refuses_an_array_that_machine_code_would_misread(wrong):
    with pytest.raises(TypeError, match="floats must be a contiguous 1-D array of float64"):
        Data(floats=wrong)
