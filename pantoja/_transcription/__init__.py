"""A problem as multiple shooting has it: recorded, laid out, scaled and stored, with whole passes over it."""

from .changes import change, shift_back, take_inputs
from .layout import CONTROLS, FIRST_CONSTRAINT, FREE, RESIDUALS, SLACKS, STATES, UNKNOWNS, Layout, StageSizes
from .limits import Limit, read_limits, tabulate
from .opening import Guess, Transcription
from .passes import Passes, new_iterate
from .portable import by_entries, in_tables
from .quantities import (
    Multipliers,
    by_chunks,
    by_groups,
    by_shape,
    exact_states,
    place_multipliers,
    read_multipliers,
    spread,
    violations,
)
from .relaxations import relaxations
from .scales import limit_distances
from .start import adopt_scales, failure, measure_scales, rescale, roll_out, set_scales, settle, survey, tighten

__all__ = [
    "CONTROLS",
    "FIRST_CONSTRAINT",
    "FREE",
    "Guess",
    "Layout",
    "Limit",
    "Multipliers",
    "Passes",
    "RESIDUALS",
    "SLACKS",
    "STATES",
    "StageSizes",
    "Transcription",
    "UNKNOWNS",
    "adopt_scales",
    "by_chunks",
    "by_entries",
    "by_groups",
    "by_shape",
    "change",
    "exact_states",
    "failure",
    "in_tables",
    "limit_distances",
    "measure_scales",
    "new_iterate",
    "place_multipliers",
    "read_limits",
    "read_multipliers",
    "relaxations",
    "rescale",
    "roll_out",
    "set_scales",
    "settle",
    "shift_back",
    "spread",
    "survey",
    "tabulate",
    "take_inputs",
    "tighten",
    "violations",
]
