"""The linear algebra of NumPy and SciPy, on followed numbers."""

from . import elimination, exponential, least_squares, spectra

__all__ = ["elimination", "exponential", "least_squares", "spectra"]
