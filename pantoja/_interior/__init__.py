"""The interior-point method by multiple shooting: its start, its restorations, its doubts and its endings."""

from .session import Outcome, Plan, Session

__all__ = ["Outcome", "Plan", "Session"]
