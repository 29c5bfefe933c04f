"""Many solves at once, in other processes."""

from .many import Failure, solve_many

__all__ = ["Failure", "solve_many"]
