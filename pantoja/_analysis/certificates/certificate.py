"""What `certify` returns, and how it reads in words."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..._horizon import Stats

SHRINKING = "the curvature is still shrinking towards the stationary point, which may be an inflection"


class Inertia(NamedTuple):
    """How many eigenvalues have each sign."""

    positive: int
    negative: int
    zero: int


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Whether H - threshold·I is positive definite, along the directions that keep the active limits."""

    positive_definite: bool | None
    """None where it cannot be decided."""
    reason: str
    """Why the verdict is what it is."""
    stationary: bool
    """By the test that `solve` stops on."""
    inertia: Inertia | None
    """Of H - threshold·I; None unless every sign is certain."""
    direction: Any
    """Where the verdict is False, a unit vector v shaped like u, with vᵀHv ≤ threshold. Otherwise None."""
    curvature: float | None
    """vᵀHv."""
    threshold: float
    worst_pivot: float | None
    """The least curvature of H - threshold·I in any stage's pivot block C; None if no sweep gave one."""
    worst_stage: int | None
    gradient_norm: float
    """Over the controls that no bound holds; infinite if it overflows."""
    cost: float
    kink_stage: int | None
    """The first stage that is within rounding of a kink or a branch's boundary."""
    stats: Stats
    precision: int | None = None
    """The bits of the ball arithmetic that proved the verdict; None if it is not proved."""
    feasible: bool = True
    """Whether the dynamics and every hard limit hold, each to the tolerance times how far its terms move."""
    parameter_direction: dict[str, Any] | None = None
    """The free parameters' part of `direction`, which has unit length together with it."""
    radius: float | None = None
    """With `enclose`: a strict local minimum is proved to lie within this distance of u, in every control."""
    shrinking: bool = False
    """Whether a verdict that is proved at u may fail at the stationary point beside it, as at an inflection."""
    unmet: str | None = None
    """With constraints, at a point that is not feasible or not stationary: the worst equation, its stage and amount."""

    def without_radius(self, why: str) -> "Certificate":
        return replace(self, reason=f"{self.reason}. No minimum is enclosed: {why}")

    @property
    def rigorous(self) -> bool:
        """Whether the verdict is proved."""
        return self.precision is not None

    def _conclusion(self) -> str:
        if not self.feasible:
            return "not feasible"
        if not self.stationary:
            return "not stationary"
        if self.kink_stage is not None or self.positive_definite is None:
            return "undecided"
        if self.positive_definite and self.threshold >= 0.0 and not self.shrinking:
            return "strict local minimum"
        if self.curvature is not None and self.curvature < 0.0:
            return "saddle"
        return "undecided"

    def __repr__(self) -> str:
        return f"<Certificate: {self._conclusion()}, positive_definite={self.positive_definite}>"

    def __str__(self) -> str:
        matrix = f"H {'-' if self.threshold > 0 else '+'} {abs(self.threshold):g}*I" if self.threshold else "H"
        verdict = {True: "is", False: "is not", None: "may or may not be"}[self.positive_definite]
        lines = {"gradient": f"{self.gradient_norm:.2e}" if math.isfinite(self.gradient_norm) else "overflows"}
        if self.unmet is not None:
            lines["unmet"] = self.unmet
        if self.inertia is not None:
            lines["eigenvalues"] = "{} positive, {} negative, {} zero".format(*self.inertia)
        if self.worst_pivot is not None:
            lines["worst pivot"] = f"{self.worst_pivot:.6g}, at stage {self.worst_stage}"
        if self.curvature is not None:
            lines["curvature"] = f"{self.curvature:.6g}, along certificate.direction"
        if self.kink_stage is not None:
            lines["kink"] = f"at stage {self.kink_stage}, to within rounding"
        if self.radius is not None:
            lines["radius"] = f"a strict local minimum is proved to lie within {self.radius:.1e} of u"
        heading = f"{self._conclusion().capitalize()}. {matrix} {verdict} positive definite: {self.reason}."
        return "\n".join([heading, *(f"  {name:<12} {text}" for name, text in lines.items())])
