"""Machine code for a module of IR, for the processor that we run on."""

import os
import threading
import weakref
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

from .addresses import library_address
from .emit import Module

_lock = threading.Lock()


def _llvm() -> Any:
    """Imported late, as the Python engine must run without it."""
    import llvmlite.binding

    return llvmlite.binding


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


@cache
def host() -> Processor:
    """Numba's settings NUMBA_CPU_NAME and NUMBA_CPU_FEATURES hold here too, so all our code has one target."""
    llvm = _llvm()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name else llvm.get_host_cpu_features().flatten()
    for symbol in ("floor", "sqrt", "log", "exp"):  # The code generator may call these by name.
        if address := library_address(symbol):
            llvm.add_symbol(symbol, address)
    return Processor(llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features)


def target_machine(processor: Processor, level: int) -> Any:
    target = _llvm().Target.from_triple(processor.triple)
    return target.create_target_machine(cpu=processor.name, features=processor.features, opt=level, jit=True)


class MachineCode:
    """The addresses of a module's kernels, or of functions in ready object code, valid as long as this object lives."""

    def __init__(
        self, module: Module, names: Iterable[str], *, optimise: bool = True, object_code: bytes = b""
    ) -> None:
        self._callbacks, llvm = module.callbacks, _llvm()
        with _lock:
            machine = target_machine(host(), 2 if optimise else 0)
            # A context of its own lets all of the compiler's memory go when the code does.
            context = llvm.create_context()
            parsed = llvm.parse_assembly(module.text(), context)
            parsed.triple = host().triple
            engine = llvm.create_mcjit_compiler(parsed, machine)
            if object_code:
                engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
            engine.finalize_object()
            self.addresses = {name: engine.get_function_address(name) for name in names}
        weakref.finalize(self, _close, engine, context).atexit = False


def _close(engine: Any, context: Any) -> None:
    # The engine's module lives in the context, so the order matters.
    engine.close()
    context.close()
