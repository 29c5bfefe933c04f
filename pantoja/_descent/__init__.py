"""The loop of single shooting, and the tests and searches that stand between a short step and success."""

from .loop import Descent

__all__ = ["Descent"]
