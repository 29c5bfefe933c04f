"""Compares the tapes with the model on plain floats, along an answer.

A recording is checked only where it is made, and a stand-in that is right there may be wrong at another stage.
"""

from .answers import check_point, check_rollout

__all__ = ["check_point", "check_rollout"]
