"""Flowcharts: loops and branches, as blocks of straight-line code that share cells of memory.

A block is a Python function of the cells, written over any kind of number. It assigns to cells and returns the label
of the block that comes next. On symbols the blocks become machine code, and on floats they run as they are.
"""

import ctypes
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._calculus import LOAD, Linked, Symbol
from .addresses import ROUTINE, raise_pending
from .ir import BOOL, FLOAT, INTEGER, POINTER, VOID, Access, Function, constant
from .jit import obstacle
from .kernels import SCRATCH, SHORT_PIECE, Kernel, Module

END = -1.0  # A block's label is its position, as a float.
_BUFFERS = ("arguments", "seeds", "results", "cells", SCRATCH)
_OPTIMISED_OPERATIONS = 2500  # A longer chart waits on memory, so optimising it takes seconds and gains a quarter.


def can_compile() -> bool:
    return not obstacle()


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
        blocks = [module.add(f"block{label}", kernel) for label, kernel in enumerate(kernels)]
        seeds = np.ascontiguousarray(self.seeds, float)
        module.functions.append(self._driver(blocks, seeds, size))
        code = module.compiled(["run"], optimise=module.operations < _OPTIMISED_OPERATIONS)
        work = size + max(kernel.scratch for kernel in kernels)
        return Linked(code.addresses["run"], len(seeds) * sum(self.results), work, (code, seeds))

    def _driver(self, blocks: list[Function], seeds: np.ndarray, size: int) -> Function:
        out = Function("run", exported=True)
        arguments, results, cells = (out.parameter(POINTER, name) for name in ("arguments", "results", "cells"))
        with out.counting(constant(INTEGER, 0), constant(INTEGER, len(seeds))) as run:
            own_seeds = out.offset(constant(POINTER, seeds.ctypes.data), run, seeds[0].nbytes)
            buffers = (
                arguments,
                own_seeds,
                out.offset(results, run, 8 * sum(self.results)),
                cells,
                out.offset(cells, size),
            )
            out.emit("store", VOID, (cells, constant(FLOAT, 0.0)), Access())
            with out.inside(out.loop()[0]):
                label = out.emit("load", FLOAT, (cells,), Access())
                for number, block in enumerate(blocks):
                    with out.inside(out.branch(out.emit("eq", BOOL, (label, constant(FLOAT, number))))[0]):
                        out.emit("call", VOID, buffers, block)
                        out.emit("continue")
                out.emit("break")
        return out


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
