"""Problems of the fuzz's kind that mislead a solver, written out so that they outlast its generator.

There are a saddle and two inflections far from the origin; starts whose noise suggests scales that are far too large;
controls that run away; and ways down that need a restoration.
"""

import json
from pathlib import Path

import numpy as np

from .cases import Case
from .constrained import Constrained


def _case(fields):
    arrays = {name: np.array(fields[name]) for name in ("A", "B", "y0", "goal", "v0")}
    (state, control, cost), limits = fields["units"], fields["limits"] and tuple(fields["limits"])
    rest = {"form": tuple(fields["form"]), "limits": limits, "units": (np.array(state), np.array(control), cost)}
    return Case(**fields | arrays | rest)


def _constrained(case, row, limit, origins, guess):
    return Constrained(_case(case), row, limit, tuple(map(np.array, origins)), guess and np.array(guess))


_WRITTEN = json.loads((Path(__file__).parent.parent / "data" / "awkward.json").read_text())
UNSTABLE = _case(_WRITTEN.pop("unstable beyond its bounds")["case"])
CONSTRAINED = {name: _constrained(**fields) for name, fields in _WRITTEN.items()}
