"""The table of rules, programs, and the passes through them, over any kind of number.

It knows nothing of how a program was recorded.
"""

from . import rules, special_rules
from .arithmetic import Arithmetic
from .doublets import Pair, dot_of, value_of
from .kinks import on_a_kink
from .magnitude import Magnitude, size_of
from .passes import forward, guards_hold, replay, reverse
from .primitive import TABLE, Primitive, primitive_named
from .program import CONSTANT, INPUT, LITERAL, PASSIVE, Instruction, Program, Recording
from .roots_at_zero import at_a_root, explain, harmless, regularised, root, squared_root
from .routines import Entry, Index, Linked, Routine
from .rules import div, exp, log, log1p, select
from .sparsity import colours, members, patterns, workloads
from .special_rules import fmod
from .steady import VARYING, Steadiness, steadiness
from .stored import read_stored, stored
from .surrogates import (
    DECREED,
    PRECISIONS,
    ROUNDINGS,
    float32,
    frozen,
    graft,
    repeated_value,
    rescaled,
    series_remainder,
    unscaled,
)
from .symbols import LANE, LANE_NUMBERS, LOAD, VECTOR, Graph, Symbol, constant_count

__all__ = [
    "Arithmetic",
    "CONSTANT",
    "DECREED",
    "Entry",
    "Graph",
    "INPUT",
    "Index",
    "Instruction",
    "LANE",
    "LANE_NUMBERS",
    "LITERAL",
    "LOAD",
    "Linked",
    "Magnitude",
    "PASSIVE",
    "PRECISIONS",
    "Pair",
    "Primitive",
    "Program",
    "ROUNDINGS",
    "Recording",
    "Routine",
    "Steadiness",
    "Symbol",
    "TABLE",
    "VARYING",
    "VECTOR",
    "at_a_root",
    "colours",
    "constant_count",
    "div",
    "dot_of",
    "exp",
    "explain",
    "float32",
    "fmod",
    "forward",
    "frozen",
    "graft",
    "guards_hold",
    "harmless",
    "log",
    "log1p",
    "members",
    "on_a_kink",
    "patterns",
    "primitive_named",
    "read_stored",
    "regularised",
    "repeated_value",
    "replay",
    "rescaled",
    "reverse",
    "root",
    "rules",
    "select",
    "series_remainder",
    "size_of",
    "special_rules",
    "squared_root",
    "steadiness",
    "stored",
    "unscaled",
    "value_of",
    "workloads",
]
