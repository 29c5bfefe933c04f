"""The interior-point method by multiple shooting: its start, its restorations, its doubts and its endings."""

from .session import Session

__all__ = ["Session"]
