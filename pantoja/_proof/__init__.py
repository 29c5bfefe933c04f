"""Proofs of definiteness: the same rules and the same recursion, in Arb's ball arithmetic."""

try:
    import flint  # noqa: F401
except ImportError as error:
    raise ImportError(
        'rigorous=True needs python-flint: run `pip install python-flint`, or `pip install ".[proof]"` in a clone of '
        "pantoja",
        name="flint",
    ) from error

from .enclosure import enclose
from .held import HeldStage, proof_bytes, prove_along_held
from .pivots import PRECISIONS, precision
from .recursion import Limits, Recursion
from .stage import Code, Stage, Undecided

__all__ = [
    "Code",
    "HeldStage",
    "Limits",
    "PRECISIONS",
    "Recursion",
    "Stage",
    "Undecided",
    "enclose",
    "precision",
    "proof_bytes",
    "prove_along_held",
]
