"""The methods of `solve`. Each pairs a direction with a rule for accepting a step; the loop is in `_descent`."""

from dataclasses import fields
from importlib import import_module
from typing import Any

from .auto import Auto
from .base import Method, Move, Point
from .searches import escape, under_feedback

__all__ = ["Auto", "Method", "Move", "NAMES", "Point", "escape", "make_method", "under_feedback"]

# Each name's module and class. Only the one that is asked for is imported.
_METHODS = {
    "auto": ("auto", "Auto"),
    "interior": ("base", "Method"),  # It has no options, and a loop of its own.
    "newton": ("newton", "Newton"),
    "trust-region": ("trust_region", "TrustRegion"),
    "curvilinear": ("curvilinear", "Curvilinear"),
    "subspace": ("subspace", "Subspace"),
    "ddp": ("ddp", "DDP"),
    "ilqr": ("ddp", "ILQR"),
    "dogleg-nt": ("dogleg", "DoglegNewton"),
    "dogleg-ddp1": ("dogleg", "DoglegLiftedDDP"),
    "dogleg-ddp2": ("dogleg", "DoglegDDP"),
}
NAMES = tuple(_METHODS)


def make_method(name: Any, options: Any) -> Method:
    if not isinstance(name, str) or name not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _METHODS))}, but it is {name!r}")
    module, kind = _METHODS[name]
    method = getattr(import_module(f"{__name__}.{module}"), kind)
    options = {} if options is None else options
    if not hasattr(options, "keys"):
        raise TypeError(f"options must be a dictionary, but it is {options!r}")
    known = [field.name for field in fields(method) if field.init]
    for key in options:
        if key not in known:
            raise ValueError(f"method {name!r} has no option {key!r}; it takes {', '.join(known) or 'none'}")
    return method(**options)
