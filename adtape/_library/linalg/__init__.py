"""The linear algebra of NumPy and SciPy, on followed numbers."""

from . import elimination, least_squares, spectra

__all__ = ["elimination", "least_squares", "spectra"]
