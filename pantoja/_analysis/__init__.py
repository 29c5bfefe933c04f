"""A point, and what can be said of it: multipliers, gains, sensitivities and a certificate.

An answer keeps tapes, and never calls the user's code.
"""

from .active import Examination
from .answer import Answer
from .certificates.certificate import Certificate, Inertia
from .certificates.constrained import certificate_at
from .certificates.constrained_proof import reserve_for_proof
from .certificates.eigenvalue import smallest_eigenvalue
from .certificates.margins import open_point, require_within
from .certificates.rolled_out import USES, certificate_of, prover_of
from .covariance import covariance_of
from .descended import answer_of_descent, with_multipliers
from .findings import limit_name, worst_finding
from .fitting import scale_and_fit
from .gains import gains_at
from .outline import Outline, Track, stages_in_words
from .sensitivity import Sensitivity, sensitivity_of

__all__ = [
    "Answer",
    "Certificate",
    "Examination",
    "Inertia",
    "Outline",
    "Sensitivity",
    "Track",
    "USES",
    "answer_of_descent",
    "certificate_at",
    "certificate_of",
    "covariance_of",
    "gains_at",
    "limit_name",
    "open_point",
    "worst_finding",
    "prover_of",
    "require_within",
    "reserve_for_proof",
    "scale_and_fit",
    "sensitivity_of",
    "smallest_eigenvalue",
    "stages_in_words",
    "with_multipliers",
]
