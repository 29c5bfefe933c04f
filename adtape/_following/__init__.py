"""Runs unedited code on tape values, by rewriting a copy of its bytecode so that calls reach their stand-ins."""

from . import hooks  # It enters itself in the table of hooks.
from .audit import audited
from .redirect import (
    ALWAYS,
    CALLING_BACK,
    COMPILED_METHODS,
    REGISTERED,
    announced,
    callee,
    follow_library,
    identity,
    iterable,
    own_method,
    rewritten,
    wrap,
)

__all__ = [
    "ALWAYS",
    "CALLING_BACK",
    "COMPILED_METHODS",
    "REGISTERED",
    "announced",
    "audited",
    "callee",
    "follow_library",
    "hooks",
    "identity",
    "iterable",
    "own_method",
    "rewritten",
    "wrap",
]
