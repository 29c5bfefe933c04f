"""What stands in for SciPy's integrators and root finders, which call the model back."""

from . import integrate, optimize, quadrature

__all__ = ["integrate", "optimize", "quadrature"]
