"""Proofs of definiteness: the same rules and the same recursion, in Arb's ball arithmetic."""

try:
    import flint  # noqa: F401
except ImportError as error:
    raise ImportError(
        'rigorous=True needs python-flint: run `pip install python-flint`, or `pip install ".[proof]"` in a clone of '
        "pantoja",
        name="flint",
    ) from error

from .held import HeldStage, proof_bytes, prove_along_held
from .prover import Prover
from .stage import Undecided

__all__ = ["HeldStage", "Prover", "Undecided", "proof_bytes", "prove_along_held"]
