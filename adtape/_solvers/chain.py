"""Several passes over one span, run in step as one flowchart.

Each pass but the last has a guide, which runs one step ahead and says where the pass must stop next. So a pass uses at
least the steps of its guide, sees whatever that saw, and needs no memory for a mesh.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

_SHARED = ("arguments", "seeds", "results")


class Pass:
    """Blocks over 0 ≤ s ≤ 1. In each, `c` has the pass's own cells, and `c.follower` and `c.guide` its neighbours'."""

    blocks: list[Callable[[Any], Any]]
    first = 0  # the label of its first block
    guide: Any = None
    follower: Any = None

    def cells(self, width: int) -> dict[str, Any]:
        raise NotImplementedError

    def label(self, block: Callable[[Any], Any]) -> float:
        return float(self.first + self.blocks.index(block))


class _Cells:
    """The cells of one pass, among those of the whole chart."""

    def __init__(self, cells: Any, depth: int) -> None:
        vars(self).update(_cells=cells, _depth=depth)

    def _key(self, name: str) -> str:
        return name if name in _SHARED else f"{name}{self._depth}"

    def __getattr__(self, name: str) -> Any:
        if name in ("follower", "guide"):
            return _Cells(self._cells, self._depth + (1 if name == "guide" else -1))
        return getattr(self._cells, self._key(name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._cells, self._key(name), value)


def _run(block: Callable[[Any], Any], depth: int, cells: Any) -> Any:
    return block(_Cells(cells, depth))


def chained(passes: Sequence[Pass], width: int) -> tuple[list[Callable[[Any], Any]], dict[str, Any]]:
    """The blocks and cells of a flowchart in which each pass is guided by the next, and the first gives the results."""
    blocks: list[Callable[[Any], Any]] = []
    cells: dict[str, Any] = {}
    for depth, each in enumerate(passes):
        each.first = len(blocks)
        if depth:
            each.follower, passes[depth - 1].guide = passes[depth - 1], each
        blocks += [functools.partial(_run, block, depth) for block in each.blocks]
        cells |= {f"{name}{depth}": widths for name, widths in each.cells(width).items()}
    return blocks, cells
