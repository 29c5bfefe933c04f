"""How a sweep runs, in groups by who reads them. The defaults give the exact Newton step."""

import sys
from typing import Any

from adtape._codegen import Struct

# What to do with the pivots.
EXACT = 0  # take them as they are
STRICT = 1  # stop at a negative one, and lift those that are zero to rounding
REPAIR = 2  # replace a negative one by its size, or by `floor` times that of its terms
LIFT = 3  # add the multiple of I that makes C's eigenvalues at least `least` + `floor` times the size of its terms
SKIP = 4  # only the gradient is wanted

# What to do with controls at their bounds.
IGNORE = 0
CONFINE = 1  # keep the step inside the bounds
HOLD_FIRM = 2  # hold those whose multiplier is clearly not zero
HOLD_ALL = 3  # hold those with a zero multiplier too
HOLD_AND_CONFINE = 4  # hold them all, and keep the others' step inside the bounds


class Hessian(Struct):
    """Which matrix step 3 forms."""

    feedback: bool = False  # weight the dynamics' curvature by `curvature` · a, as DDP does, and not by x̄
    curvature: float = 1.0
    shift: float = 0.0
    state_shift: float = 0.0  # added to A's diagonal, which charges a step for how far it moves the states


class Reduction(Struct):
    """How the row reduction treats pivots and bounds."""

    pivots: int = EXACT
    bounds: int = IGNORE
    flat: float = 8 * sys.float_info.epsilon  # a pivot within this multiple of the size of its terms is zero
    faint: float = 0.0  # a pivot with smaller terms is zero, as under a long discount
    floor: float = 0.0
    least: float = 0.0
    tol: float = 0.0  # a control this close to a bound, relatively, is at it
    unit: float = 0.0  # the least size that such a control counts as
    reach: float = 1.0  # the step along a direction that has slope but no curvature


class Rounding(Struct):
    """What a certificate's sweep allows for."""

    margin: float = 0.0  # add this multiple of the size of their terms to the diagonals of M and D
    drift: float = 0.0  # the margin also covers what this relative error in the states does to the adjoint
    scale: float = 0.0  # the size that it is relative to, or the last state's if that is larger


class Forward(Struct):
    """For the sweeps that run with time."""

    alpha: float = 1.0  # the multiple of C⁻¹c
    push_stage: int = -1  # add `push` times the worst pivot's direction at this stage
    push: float = 0.0
    accumulate: bool = False  # add to `out`
    measures: bool = False  # tally how far step 4 moves the states
    blur: float = 0.0  # if not zero, a rollout looks for kinks within this of its states and controls


class Product(Struct):
    residual: bool = False  # give b - (H + Λ) v, and not the product


class Settings(Struct):
    hessian: Hessian = Hessian()
    reduction: Reduction = Reduction()
    rounding: Rounding = Rounding()
    forward: Forward = Forward()
    product: Product = Product()

    def but(self, **changes: Any) -> "Settings":
        """A copy with other values for fields of any group."""
        groups: dict[str, dict[str, Any]] = {}
        for name, value in changes.items():
            groups.setdefault(_GROUPS[name], {})[name] = value
        return self.replace(**{group: getattr(self, group).replace(**fields) for group, fields in groups.items()})


NEWTON = Settings()
_GROUPS = {name: group for group, (kind, _) in Settings.layout.items() for name in kind.layout}
