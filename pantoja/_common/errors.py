"""The errors that come from the numbers, and not from a wrong argument or a bug in the model."""

import numpy as np

from adtape import TapeError


class NumericalError(ValueError, ArithmeticError):
    """The model cannot be run or differentiated at these controls. `stage` says where."""

    def __init__(self, message: str, stage: int | None = None) -> None:
        super().__init__(message)
        self.stage = stage


class DerivativeError(NumericalError, TapeError):
    """An operation in the model has no finite derivative on this trajectory."""


class SingularError(NumericalError, np.linalg.LinAlgError):
    """The recursion cannot solve the Newton equations at these controls."""


def show(values: np.ndarray) -> str:
    """Values, short enough for a message."""
    return np.array2string(np.asarray(values), precision=6, threshold=12, separator=", ", max_line_width=1000)
