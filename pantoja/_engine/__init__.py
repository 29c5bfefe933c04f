"""The sweeps in machine code: built by Numba once for an installation, and then loaded from a cache."""

from .compiled import CompiledSweep, Unit, address, describe
from .tables import ANY_STAGE, FIRST_SHARED, NO_PATH, PATH_RECORD, SIZES, SPARSITY, Tables
from .units import UNITS, runs_native

__all__ = [
    "ANY_STAGE",
    "CompiledSweep",
    "FIRST_SHARED",
    "NO_PATH",
    "PATH_RECORD",
    "SIZES",
    "SPARSITY",
    "Tables",
    "UNITS",
    "Unit",
    "address",
    "describe",
    "runs_native",
]
