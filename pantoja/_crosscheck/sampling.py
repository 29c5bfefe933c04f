"""Chooses the stages to compare, in one pass over the horizon."""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .comparison import Comparison, Stage

_SHARE = 0.07  # of the call's time so far, which is what the check may take
_ALWAYS = 4  # about how many stages are compared after the first, whatever the time


class Block(NamedTuple):
    """Some consecutive stages. Where sizes vary, the rows are filled out."""

    first: int
    states: np.ndarray
    controls: np.ndarray
    stage: Callable[[int], Stage]  # by its place in the block


class _Extremes:
    """The stages that have the least and the greatest state, control and data."""

    def __init__(self) -> None:
        self._best: dict[tuple[int, int], tuple[float, Stage]] = {}

    def add(self, block: Block, tables: list[np.ndarray]) -> None:
        for kind, table in enumerate(tables):
            table = np.nan_to_num(table) if table.size and np.isnan(table.sum()) else table  # Data may have gaps.
            for sign, find in ((1, table.argmax), (-1, table.argmin)) if table.size else ():
                row, column = divmod(int(find()), table.shape[1])
                value = sign * table.item(row, column)
                if (kind, sign) not in self._best or value > self._best[kind, sign][0]:
                    self._best[kind, sign] = value, block.stage(row)

    def stages(self) -> list[Stage]:
        return [stage for _, stage in self._best.values()]


class Sampling:
    def __init__(self, comparison: Comparison, began: float | None) -> None:
        """Without the time at which the call `began`, every stage is compared."""
        self._comparison, now = comparison, time.monotonic()
        self._deadline = math.inf if began is None else now + _SHARE * (now - began)

    def along(self, blocks: Iterator[Block]) -> None:
        """The first and the last stages and the extremes; and as many more, evenly spread, as there is time for."""
        stages, extremes, always = self._comparison.stages, _Extremes(), dict[int, Stage]()
        following = stride = math.inf
        for block in blocks:
            end = block.first + len(block.controls)
            tables = [block.states, block.controls, self._comparison.data[block.first : end]]
            extremes.add(block, tables)
            if block.first == 0:
                stride = self._first(block)
                following = max(1, stride / 2)
                if stride < math.inf and end == stages:  # Each entry's own extremes come before the spread.
                    rows = {row for table in tables if table.size for row in (*table.argmax(0), *table.argmin(0))}
                    for row in rows - {0} if stride > 1 else ():
                        self._in_time(block, int(row))
            while following < min(end, stages - 1):
                following += stride if self._in_time(block, int(following) - block.first) else math.inf
            always |= {i: block.stage(i - block.first) for i in (stages - 1, stages) if block.first <= i < end}
        for i, stage in sorted((always | {stage.number: stage for stage in extremes.stages()}).items()):
            if i:
                self._comparison.at(stage)

    def _first(self, block: Block) -> float:
        """Check stage 0, and give the distance between stages that the time allows."""
        before = time.monotonic()
        self._comparison.at(block.stage(0))
        now = time.monotonic()
        self._deadline -= _ALWAYS * (now - before)
        room = (self._deadline - now) / max(now - before, 1e-6)
        return max(1, math.ceil(self._comparison.stages / room)) if room >= 1 else math.inf

    def _in_time(self, block: Block, row: int) -> bool:
        if in_time := time.monotonic() < self._deadline:
            self._comparison.at(block.stage(row))
        return in_time
