"""Machine code: other processors, and what it leaves behind."""

import ast
import ctypes
import gc
import math
import os
import subprocess
import sys
import weakref
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest

import adtape
import pantoja
from adtape._native import emit
from adtape._native import jit as _jit
from adtape._native.addresses import library_address
from pantoja import _sweeps as at
from pantoja._engine import UNITS, Unit, address
from pantoja._stage import structure
from pantoja._stage.native import write_module
from problems import models
from support.checks import normal

TESTS = Path(__file__).parents[2]
STEPS = """
from problems import models
from support import checks
for model in (models.cartpole(8), models.quadrotor(5), models.rod(4, cells=27)):
    checks.assert_exact_step(models.as_problem(model), checks.normal(model.u0.shape), engine=ENGINE)
print("agreed")
"""


def start(code, **environment):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(TESTS.parent), str(TESTS)]), **environment}
    return subprocess.Popen([sys.executable, "-c", code], env=environment, stdout=-1, stderr=-1, text=True)


@pytest.mark.skipif(not _jit.host().triple.startswith("x86_64"), reason="switches off x86 features")
def test_two_processes_start_together_without_avx(tmp_path):
    plain = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "-avx512f,-avx2,-avx", "NUMBA_CACHE_DIR": str(tmp_path)}
    code = "ENGINE = 'native'" + STEPS
    for process in [start(code, **plain) for _ in range(2)]:
        assert process.communicate() == ("agreed\n", "")
    assert len(list((tmp_path / "pantoja").iterdir())) == 1
    later = "import pantoja._engine.units as c, sys; c.Build = None\n" + code + "assert 'numba' not in sys.modules"
    assert start(later, **plain).communicate() == ("agreed\n", "")


def test_without_numba_the_python_engine_runs_with_one_warning():
    out, errors = start(
        "import sys; sys.modules['numba'] = sys.modules['llvmlite'] = None; ENGINE = 'auto'" + STEPS
    ).communicate()
    assert out == "agreed\n" and errors.count("Numba is not installed") == 1


@pytest.mark.parametrize("model", [models.cartpole(2), models.rod(2, cells=20)], ids=lambda model: model.name)
def test_kernels_can_be_emitted_for_aarch64(model):
    pantoja.newton_step(models.as_problem(model), model.u0)
    stage = next(s for s in reversed(structure._structures.values()) if not s.final)
    module, _ = write_module(stage, [at.VALUE, at.FIRST, at.SECOND, at.MAGNITUDE], 24)
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = _jit.target_machine(_jit.Processor("aarch64-unknown-linux-gnu", "generic", "+neon"), 2)
    parsed = llvm.parse_assembly(module.text())
    parsed.verify()
    assert "fmla" in machine.emit_assembly(parsed)


def test_old_machine_code_is_freed(monkeypatch):
    monkeypatch.setattr(structure, "_structures", type(structure._structures)())
    monkeypatch.setattr(structure, "_CACHED_STRUCTURES", 2)
    owners = []
    for size in (1, 2, 3):
        pantoja.newton_step(pantoja.Problem(lambda x, u: x + u, np.ones(size), lambda x, u: u @ u), normal((2, size)))
        owners += [weakref.ref(code.owner) for s in structure._structures.values() for code in s.code.values()]
    gc.collect()
    assert len({owner() for owner in owners} - {None}) == 2


def test_machine_code_releases_the_gil():
    function = Unit("sweeps")._function
    assert not function._flags_ & 4  # ctypes keeps the GIL only for functions of the Python API, which have this flag.


def test_the_engines_round_alike_where_sincos_differs_from_sin_and_cos(monkeypatch):
    @ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.POINTER(ctypes.c_double)] * 2)
    def sincos(angle, sine, cosine):
        sine[0], cosine[0] = math.nextafter(math.sin(angle), 2.0), math.cos(angle)

    others = {"sincos": ctypes.cast(sincos, ctypes.c_void_p).value}
    monkeypatch.setattr(emit, "library_address", lambda name: others.get(name) or library_address(name))
    monkeypatch.setattr(structure, "_structures", type(structure._structures)())
    problem = pantoja.Problem(lambda x, u: [math.sin(u[0]), math.cos(u[0])], [0.0, 0.0], lambda x, u: x[0])
    u = normal((50, 1))
    states = pantoja.simulate(problem, u, engine="native")[1:]
    assert states.tolist() == [[math.sin(angle), math.cos(angle)] for angle in u[:, 0]]


def test_a_long_stage_checks_its_roots_of_zero_when_it_meets_one():
    def step(x, u, power):
        for _ in range(500):
            x = x + 0.001 * (u - np.sin(x))
        return x - 0.1 * x**power * np.linalg.norm(u)

    def first_step(power, engine):
        problem = pantoja.Problem(lambda x, u: step(x, u, power), [0.0], lambda x, u: (x[0] - 1) ** 2 + u @ u)
        return pantoja.newton_step(problem, np.zeros(2), engine=engine).direction

    np.testing.assert_allclose(first_step(1, "native"), first_step(1, "python"), rtol=1e-12)
    with pytest.raises(adtape.TapeError, match="sqrt"):
        first_step(0, "native")


def test_an_arrays_address_is_numpys_own():
    table = np.arange(12.0).reshape(3, 4)
    for array in table, table[1:, ::-1], np.broadcast_to(table[2], (5, 4)), np.zeros(2, at.TALLY)[1:]:
        assert address(array) == array.ctypes.data


@pytest.mark.parametrize("room", UNITS["barrier"])
def test_no_source_of_machine_code_has_a_negative_index(room):
    for file in Path(pantoja.__file__).with_name(room).glob("*.py"):
        indices = [node.slice for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.Subscript)]
        parts = [part for index in indices for part in getattr(index, "elts", [index])]
        assert not [ast.unparse(part) for part in parts if isinstance(part, ast.UnaryOp)], file
