"""Tables among a recording's constants, which a program reads at places that it computes."""

import math
from typing import Any

from .primitive import define
from .program import Instruction, Program

# stored(anchor, index, size). The anchor is a constant, and its value is how far after it the table starts. Only a
# pass that has the constants can evaluate this. An index that is out of range reads entry 0, and fails a guard.
stored = define("stored", lambda anchor, index, size: math.nan, None, None, None)


def read_stored(program: Program, instruction: Instruction, slots: Any, constants: Any) -> Any:
    anchor, index, size = (slots[slot] for slot in instruction[1:])
    if type(anchor) is not float:
        return stored(anchor, index, size)
    return constants[program.code[instruction[1]][1] + int(anchor) + (int(index) if 0.0 <= index < size else 0)]
