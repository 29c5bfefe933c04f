"""Proofs of definiteness: the same rules and the same recursion, in Arb's ball arithmetic."""

try:
    import flint  # noqa: F401
except ImportError as error:
    raise ImportError(
        'rigorous=True needs python-flint: run `pip install python-flint`, or `pip install ".[proof]"` in a clone of '
        "pantoja",
        name="flint",
    ) from error

from .prover import Prover

__all__ = ["Prover"]
