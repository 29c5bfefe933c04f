"""The driver of single shooting: one loop, and the methods that give its steps."""

from .loop import Descent
from .methods import Auto, Method, make_method

__all__ = ["Auto", "Descent", "Method", "make_method"]
