"""The interior-point method by multiple shooting: its start, its restorations, its doubts and its endings."""

from .relaxing import RelaxingSession
from .session import Outcome, Session, WarmStart
from .solver import LIBRARIES

__all__ = ["LIBRARIES", "Outcome", "RelaxingSession", "Session", "WarmStart"]
