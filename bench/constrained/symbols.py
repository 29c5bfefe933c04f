"""One stage of a NumPy task as CasADi expressions, with what varies from stage to stage as an input."""

import operator
from contextlib import contextmanager
from types import FunctionType

import casadi as ca
import numpy as np


class Scalar:
    """An SX that NumPy broadcasts as a number. A bare one would turn the array that it meets into a CasADi matrix."""

    def __init__(self, value):
        self.value = value

    def __neg__(self):
        return Scalar(-self.value)


def _expression(number):
    return number.value if isinstance(number, Scalar) else ca.SX(float(number))


def _binary(operation):
    return lambda a, b: NotImplemented if isinstance(b, np.ndarray) else Scalar(operation(a.value, _expression(b)))


for _name in ("add", "sub", "mul", "truediv", "pow"):
    _operation = getattr(operator, _name)
    setattr(Scalar, f"__{_name}__", _binary(_operation))
    setattr(Scalar, f"__r{_name}__", _binary(lambda a, b, operation=_operation: operation(b, a)))
for _name in ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt"):
    setattr(Scalar, _name, lambda a, name=_name: Scalar(getattr(ca, name)(a.value)))


def array(column):
    return np.array([Scalar(column[i]) for i in range(column.numel())], dtype=object)


def column(*results):
    """The numbers and arrays that a model returned, in one SX column."""
    return ca.vertcat(ca.SX(0, 1), *[_expression(number) for result in results for number in np.ravel(result)])


class StageData:
    """Symbols for the stage number and for the rows that it selects, with their `values` at each stage."""

    def __init__(self, stages):
        self.stages, self.symbols, self.values = stages, [], []
        self.number = self.add(np.arange(stages))

    def add(self, table):
        self.values.append(table[: self.stages].reshape(self.stages, -1))
        self.symbols.append(ca.SX.sym("datum", table[0].size))
        return array(self.symbols[-1]).reshape(table.shape[1:])[()]

    @contextmanager
    def in_closures(self, functions):
        """Meanwhile, each array with a row for every stage that the functions close over takes the symbolic index."""
        cells, waiting = {}, list(functions)
        while waiting:
            for cell in getattr(waiting.pop(), "__closure__", None) or ():
                if id(cell) not in cells:
                    cells[id(cell)] = cell, cell.cell_contents
                    waiting += [cell.cell_contents] * isinstance(cell.cell_contents, FunctionType)
        try:
            for cell, held in cells.values():
                if isinstance(held, np.ndarray) and held.shape[:1] in ((self.stages,), (self.stages + 1,)):
                    cell.cell_contents = held.view(_Table)
                    cell.cell_contents.stage_data = self
            yield
        finally:
            for cell, held in cells.values():
                cell.cell_contents = held


class _Table(np.ndarray):
    def __getitem__(self, index):
        if isinstance(index, Scalar) and index is self.stage_data.number:
            return self.stage_data.add(np.asarray(self))
        return np.asarray(self)[index]
