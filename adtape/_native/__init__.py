"""Machine code from a graph of symbols. Only `_jit` needs llvmlite."""
