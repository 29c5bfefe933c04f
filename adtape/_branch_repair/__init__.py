"""Repairs a recording whose path has the function's value, but not its derivatives.

The path may be thin, as a shortcut for zero is, or its numbers may be too large to differentiate. The result is an
ordinary recording, whose guards fail wherever it would need repair again.
"""

from .decisions import steered, survey
from .place import Probes, Unsettled
from .ranges import MODERATE, in_range_anywhere
from .repair import SUSPECT, repaired
from .writer import Writer, rewritten

__all__ = [
    "MODERATE",
    "Probes",
    "SUSPECT",
    "Unsettled",
    "Writer",
    "in_range_anywhere",
    "repaired",
    "rewritten",
    "steered",
    "survey",
]
