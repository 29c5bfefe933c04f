"""What the iterations need from outside, as Python does it. `_engine` has it in machine code."""

from typing import Any


def run(passes: Any, kind: int) -> int:
    """One pass over the whole horizon. FACTOR and RESOLVE go on to substitute, if the pivots are positive."""
    return passes.run(kind)
