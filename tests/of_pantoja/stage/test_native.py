"""Machine code: other processors, and what it leaves behind."""

import ctypes
import gc
import math
import weakref

import llvmlite.binding as llvm
import numpy as np
import pytest

import adtape
import pantoja
from adtape._codegen import address, kernels
from adtape._codegen import jit as _jit
from adtape._codegen.addresses import library_address
from adtape._codegen.llvm import llvm_text
from pantoja import _riccati as riccati
from pantoja._stage import structure
from pantoja._stage.native import write_module
from problems import models
from support.checks import normal


@pytest.mark.parametrize("model", [models.cartpole(2), models.rod(2, cells=20)], ids=lambda model: model.name)
def test_kernels_can_be_emitted_for_aarch64(model):
    pantoja.newton_step(models.as_problem(model), model.u0)
    stage = next(s for s in reversed(structure._structures.values()) if not s.final)
    module, _ = write_module(stage, [riccati.VALUE, riccati.FIRST, riccati.SECOND, riccati.MAGNITUDE], 24)
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = _jit.target_machine(_jit.Processor("aarch64-unknown-linux-gnu", "generic", "+neon"), 2)
    parsed = llvm.parse_assembly(llvm_text(module.functions))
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
    function = riccati.SWEEPS.load().call
    assert not function._flags_ & 4  # ctypes keeps the GIL only for functions of the Python API, which have this flag.


def test_the_engines_round_alike_where_sincos_differs_from_sin_and_cos(monkeypatch):
    @ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.POINTER(ctypes.c_double)] * 2)
    def sincos(angle, sine, cosine):
        sine[0], cosine[0] = math.nextafter(math.sin(angle), 2.0), math.cos(angle)

    others = {"sincos": ctypes.cast(sincos, ctypes.c_void_p).value}
    monkeypatch.setattr(kernels, "library_address", lambda name: others.get(name) or library_address(name))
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
    for array in table, table[1:, ::-1], np.broadcast_to(table[2], (5, 4)), np.zeros(2, "f8,i4")[1:]:
        assert address(array) == array.ctypes.data
