"""Flowcharts: loops and branches, as blocks of straight-line code that share cells of memory.

A block is a Python function of the cells, written over any kind of number. It assigns to cells and returns the label
of the block that comes next. On symbols the blocks become machine code, and on floats they run as they are.
"""

import ctypes
import importlib.util
from collections.abc import Callable, Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._calculus import LOAD, Linked, Symbol
from .addresses import ROUTINE, raise_pending
from .emit import SCRATCH, SHORT_PIECE, Kernel, Module
from .jit import MachineCode

END = -1.0  # A block's label is its position, as a float.
_BUFFERS = ("arguments", "seeds", "results", "cells", SCRATCH)
_OPTIMISED_OPERATIONS = 2500  # A longer chart waits on memory, so optimising it takes seconds and gains a quarter.


@cache
def can_compile() -> bool:
    return importlib.util.find_spec("llvmlite") is not None


def lanes_of(number: Any) -> list[Any]:
    return [number.lane(k) for k in range(number.width)] if type(number) is Symbol and number.width > 1 else [number]


class Flowchart(NamedTuple):
    """It runs from its first block to END, once for each of `seeds`, and each run gives the next lot of results.

    A cell holds a number or a list of them, and `cells` gives their widths in the same shape. Blocks may also read the
    lists `arguments` and `seeds`, and write the list `results`. The first block must set each cell that is read.
    """

    blocks: Sequence[Callable[[Any], Any]]
    cells: dict[str, Any]
    arguments: int
    seeds: np.ndarray  # by run, seed and lane
    results: list[int]  # widths

    def run(self, arguments: Sequence[float]) -> list[float]:
        """On floats, so every width must be 1."""
        results: list[float] = []
        for seeds in self.seeds:
            cells = SimpleNamespace(arguments=list(arguments), seeds=seeds.ravel().tolist())
            label = 0.0
            while label != END:
                label = self.blocks[int(label)](cells)
            results += cells.results
        return results

    def compiled(self) -> Linked:
        module, places, size = Module(_BUFFERS, SHORT_PIECE), {}, 1  # The first cell takes the next label.
        for name, widths in self.cells.items():
            places[name] = _laid_out("cells", size, widths)
            size += int(np.sum(widths))
        places["arguments"] = _laid_out("arguments", 0, [1] * self.arguments)
        places["seeds"] = _laid_out("seeds", 0, [self.seeds.shape[2]] * self.seeds.shape[1])
        places["results"] = _laid_out("results", 0, self.results)
        kernels = [_written(block, places) for block in self.blocks]
        for label, kernel in enumerate(kernels):
            module.add(f"block{label}", kernel)
        seeds = np.ascontiguousarray(self.seeds, float)
        module.define("@run(ptr %arguments, ptr %all, ptr %cells)", self._driver(seeds, size))
        code = MachineCode(module, ["run"], optimise=module.operations < _OPTIMISED_OPERATIONS)
        work = size + max(kernel.scratch for kernel in kernels)
        return Linked(code.addresses["run"], len(seeds) * sum(self.results), work, (code, seeds))

    def _driver(self, seeds: np.ndarray, cells: int) -> list[str]:
        buffers = ", ".join(f"ptr %{buffer}" for buffer in _BUFFERS)
        cases = " ".join(f"i32 {label}, label %at{label}" for label in range(len(self.blocks)))
        table = f"inttoptr (i64 {seeds.ctypes.data} to ptr)"
        lines = [
            f"%{SCRATCH} = getelementptr double, ptr %cells, i64 {cells}",
            "br label %again",
            "again:",
            "%run = phi i64 [0, %start], [%next, %end]",
            f"%seeds = getelementptr [{seeds[0].size} x double], ptr {table}, i64 %run",
            f"%results = getelementptr [{sum(self.results)} x double], ptr %all, i64 %run",
            "br label %at0",
        ]
        for label in range(len(self.blocks)):
            lines += [
                f"at{label}:",
                f"call void @block{label}({buffers})",
                f"%float{label} = load double, ptr %cells",
                f"%label{label} = fptosi double %float{label} to i32",
                f"switch i32 %label{label}, label %end [{cases}]",
            ]
        return [
            *lines,
            "end:",
            "%next = add i64 %run, 1",
            f"%more = icmp ult i64 %next, {len(seeds)}",
            "br i1 %more, label %again, label %done",
            "done:",
        ]


def call(linked: Linked, arguments: Sequence[float]) -> list[float]:
    """Call a routine's machine code from Python."""
    results, work = (ctypes.c_double * linked.results)(), (ctypes.c_double * linked.work)()
    ROUTINE(linked.address)((ctypes.c_double * len(arguments))(*arguments), results, work)
    raise_pending()
    return results[:]


class _Place(NamedTuple):
    buffer: str
    offset: int
    width: int


def _laid_out(buffer: str, start: int, widths: int | list[int]) -> Any:
    if isinstance(widths, int):
        return _Place(buffer, start, widths)
    offsets = np.cumsum([start, *widths]).tolist()
    return [_Place(buffer, offset, width) for offset, width in zip(offsets, widths, strict=False)]


def _written(block: Callable[[Any], Any], places: dict[str, Any]) -> Kernel:
    kernel = Kernel(condition=1.0)
    graph = kernel.graph

    def load(place: _Place) -> Symbol:
        return graph.add((LOAD, place.buffer, place.offset), place.width)

    def update(place: _Place, number: Any) -> None:
        if number is not load(place):
            if graph.symbol(number).width < place.width:
                number = graph.symbol(number) * graph.vector([1.0] * place.width)
            kernel.update(place.buffer, place.offset, number)

    cells = {name: list(map(load, place)) if type(place) is list else load(place) for name, place in places.items()}
    memory = SimpleNamespace(**cells)
    kernel.update("cells", 0, block(memory))
    for name, place in places.items():
        number = getattr(memory, name)
        for pair in zip(place, number, strict=True) if type(place) is list else [(place, number)]:
            update(*pair)
    return kernel
