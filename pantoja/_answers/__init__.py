"""A point of a constrained problem, and what can be said of it: multipliers, gains, sensitivities and a certificate.

An answer keeps tapes, and never calls the user's code.
"""

from .active import Examination
from .answer import Answer
from .descended import answer_of_descent, with_multipliers
from .fitting import scale_and_fit
from .gains import gains_at
from .outline import Outline, Track, stages_in_words
from .proof import reserve_for_proof
from .sensitivity import Sensitivity, sensitivity_of
from .verdict import certificate_at

__all__ = [
    "Answer",
    "Examination",
    "Outline",
    "Sensitivity",
    "Track",
    "answer_of_descent",
    "certificate_at",
    "gains_at",
    "reserve_for_proof",
    "scale_and_fit",
    "sensitivity_of",
    "stages_in_words",
    "with_multipliers",
]
