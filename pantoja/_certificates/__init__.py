"""Whether a Hessian is positive definite, in doubles, with margins for rounding."""

from .certificate import Certificate, Inertia
from .eigenvalue import smallest_eigenvalue
from .margins import ZERO_MULTIPLIER, bound_slack, open_point, require_within
from .verdict import SHRINKING, USES, certificate_of, normalise

__all__ = [
    "Certificate",
    "Inertia",
    "SHRINKING",
    "USES",
    "ZERO_MULTIPLIER",
    "bound_slack",
    "certificate_of",
    "normalise",
    "open_point",
    "require_within",
    "smallest_eigenvalue",
]
