"""Get a NumPy model into CasADi, compile it, and call it at the least cost."""

import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

import casadi as ca
import numpy as np

from bench.timing import processor

GCC = ("gcc", "-O2", "-march=native")

# From 3.8, np.sin of an SX warns unless one of two behaviours is chosen. This is the one that older versions have.
if hasattr(ca.GlobalOptions, "setNumpyMode"):
    ca.GlobalOptions.setNumpyMode(-1)


def trace(function, *symbols):
    """The SX column that a NumPy function makes of SX columns."""
    arrays = [np.empty(symbol.numel(), dtype=object) for symbol in symbols]
    for array, symbol in zip(arrays, symbols, strict=True):
        for i in range(len(array)):
            array[i] = symbol[i]
    result = function(*arrays)
    return ca.cse(ca.vertcat(*result) if isinstance(result, np.ndarray) else ca.SX(result))


def compile_with_gcc(*functions, cached=False):
    """The same functions in machine code, from one run of the compiler. If `cached`, a source is compiled only once."""
    generator = ca.CodeGenerator("generated.c")
    for function in functions:
        generator.add(function)
    with tempfile.TemporaryDirectory(dir=cache_folder() if cached else None) as folder:
        source, built = Path(generator.generate(f"{folder}/")), Path(folder, "generated.so")
        key = hashlib.sha256(source.read_bytes() + f"{GCC} {processor()}".encode()).hexdigest()[:24]
        library = cache_folder() / f"{key}.so" if cached else built
        if not library.exists():
            subprocess.run([*GCC, "-fPIC", "-shared", source, "-o", built, "-lm"], check=True)
            built.replace(library)
        return [ca.external(function.name(), str(library)) for function in functions]


def cache_folder():
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pantoja-bench")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


class Buffered:
    """Calls a function of dense matrices on NumPy memory, as converting to and from DM can cost more than the call.

    A CasADi column is a NumPy row. Inputs keep their values between calls, and each call overwrites the outputs.
    """

    def __init__(self, function):
        self.inputs = [np.full(function.size_in(i)[::-1], function.default_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.size_out(i)[::-1]) for i in range(function.n_out())]
        self.buffer, self._evaluate = function.buffer()
        for i, array in enumerate(self.inputs):
            self.buffer.set_arg(i, memoryview(array.reshape(-1)))
        for i, array in enumerate(self.outputs):
            self.buffer.set_res(i, memoryview(array.reshape(-1)))

    def __call__(self, *values):
        for array, value in zip(self.inputs, values, strict=False):
            array[:] = value
        self._evaluate()
        return self.outputs
