"""A problem as multiple shooting has it: recorded, laid out, scaled and stored, with whole passes over it."""

from .changes import change, shift_back
from .layout import CONTROLS, FIRST_CONSTRAINT, FREE, RESIDUALS, SLACKS, STATES, UNKNOWNS, Layout, Sizes
from .limits import Limit, read_limits, tabulate
from .opening import Guess, Opened, state_guess
from .passes import UNITS, Passes, new_iterate
from .quantities import (
    Multipliers,
    breaches,
    by_chunks,
    by_groups,
    by_shape,
    exact_states,
    place_multipliers,
    read_multipliers,
    spread,
)
from .scales import limit_sizes
from .start import failure, measure_scales, roll_out, set_scales, settle, survey, tighten

__all__ = [
    "CONTROLS",
    "FIRST_CONSTRAINT",
    "FREE",
    "Guess",
    "Layout",
    "Limit",
    "Multipliers",
    "Opened",
    "Passes",
    "RESIDUALS",
    "SLACKS",
    "STATES",
    "Sizes",
    "UNITS",
    "UNKNOWNS",
    "breaches",
    "by_chunks",
    "by_groups",
    "by_shape",
    "change",
    "exact_states",
    "failure",
    "limit_sizes",
    "measure_scales",
    "new_iterate",
    "place_multipliers",
    "read_limits",
    "read_multipliers",
    "roll_out",
    "set_scales",
    "settle",
    "shift_back",
    "spread",
    "state_guess",
    "survey",
    "tabulate",
    "tighten",
]
