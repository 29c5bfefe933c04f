"""Benchmarks of constrained problems. Run each from the repository's root as `python -m bench.constrained.NAME`."""
