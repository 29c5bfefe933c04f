"""Machine code from the IR, for the processor that we run on."""

import re
import threading
import weakref
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from .addresses import library_address
from .cache import setting
from .ir import Function
from .llvm import llvm_text

_OLDEST = (0, 45)
_C_LIBRARY = ("floor", "sqrt", "log", "exp")  # The code generator may call these by name.
_lock = threading.Lock()


def _llvm() -> Any:
    """Imported late, as the Python engine must run without it."""
    import llvmlite.binding

    return llvmlite.binding


@cache
def obstacle() -> str:
    """Why no machine code can be made here, or nothing if it can."""
    try:
        import llvmlite

        if tuple(map(int, re.findall(r"\d+", llvmlite.__version__)[:2])) < _OLDEST:
            return f"llvmlite is {llvmlite.__version__}, which is older than {'.'.join(map(str, _OLDEST))}"
        host()
    except ModuleNotFoundError:
        return "llvmlite is not installed"
    except (ImportError, OSError) as error:
        return f"llvmlite does not load ({error})"
    return ""


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


@cache
def host() -> Processor:
    llvm = _llvm()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = setting("CPU_NAME"), setting("CPU_FEATURES")
    if features is None:
        features = "" if name else llvm.get_host_cpu_features().flatten()
    for symbol in _C_LIBRARY:
        if address := library_address(symbol):
            llvm.add_symbol(symbol, address)
    return Processor(llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features)


def target_machine(processor: Processor, level: int) -> Any:
    target = _llvm().Target.from_triple(processor.triple)
    return target.create_target_machine(cpu=processor.name, features=processor.features, opt=level, jit=True)


def object_code(functions: Sequence[Function]) -> bytes:
    """For code with variables, loops and calls, which needs LLVM's optimiser. It must hold no address."""
    llvm, text = _llvm(), llvm_text(functions)
    with _lock:
        machine, context = target_machine(host(), 2), llvm.create_context()
        module = llvm.parse_assembly(text, context)
        module.triple, module.data_layout = host().triple, str(machine.target_data)
        module.verify()
        # Most loops run a handful of times, and the long ones use vectors already.
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        code = machine.emit_object(module)
        _close(module, context)
    return code


class MachineCode:
    """The addresses of the named functions, which are valid as long as this object lives.

    `source` is object code; or functions that are ready for the code generator, as straight-line kernels are.
    They may hold the addresses of whatever `keeps` keeps alive.
    """

    def __init__(
        self, source: bytes | Sequence[Function], names: Iterable[str], *, optimise: bool = True, keeps: Any = None
    ) -> None:
        self._keeps, llvm = keeps, _llvm()
        text = "" if isinstance(source, bytes) else llvm_text(source)
        with _lock:
            machine = target_machine(host(), 2 if optimise else 0)
            # A context of its own lets all of the compiler's memory go when the code does.
            context = llvm.create_context()
            parsed = llvm.parse_assembly(text, context)
            parsed.triple = host().triple
            engine = llvm.create_mcjit_compiler(parsed, machine)
            if isinstance(source, bytes):
                engine.add_object_file(llvm.ObjectFileRef.from_data(source))
            engine.finalize_object()
            self.addresses = {name: engine.get_function_address(name) for name in names}
        weakref.finalize(self, _close, engine, context).atexit = False


def _close(owner: Any, context: Any) -> None:
    # A module lives in its context, so the order matters.
    owner.close()
    context.close()
