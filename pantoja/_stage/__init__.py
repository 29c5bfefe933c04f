"""From a recorded stage to the kernels that the sweeps call."""

from .doublets import StageDoublets
from .native import compile_kernels
from .python import run_kernel, stage_inputs
from .structure import Key, Structure, is_cached, shared_structure
from .unrolled import Stage, reduce_rows

__all__ = [
    "Key",
    "Stage",
    "StageDoublets",
    "Structure",
    "compile_kernels",
    "is_cached",
    "reduce_rows",
    "run_kernel",
    "shared_structure",
    "stage_inputs",
]
