"""The same problem with a slack for every corner, at each of a rising series of penalties."""

from collections.abc import Callable, Iterator

from .layout import FINAL_SLACKS, SLACKS
from .opening import Transcription

_PENALTIES = 0.1, 1.0, 10.0, 1e2, 1e3, 1e4  # times one stage's cost. More would swamp the terms of the verdict.


def relaxations(transcription: Transcription, scaled: Callable[[Transcription], float]) -> Iterator[Transcription]:
    """None, if no corner would gain a slack. `scaled` finds the scales of one, and gives that of a stage's cost."""
    free = transcription.relaxed(0.0, ((), ()))
    cost_scale, scales = scaled(free), free.passes.iterate.measures["first_scale"]
    if free.layout.room != transcription.layout.room or free.source.has_relaxed:
        sizes = [scales[free.layout.groups[group]].tolist() for group in (SLACKS, FINAL_SLACKS)]
        del free
        yield from (transcription.relaxed(penalty * cost_scale, sizes) for penalty in _PENALTIES)
