"""Benchmarks. Run each from the repository's root as `python -m bench.NAME`."""

import os

# BLAS and XLA read these as they load, which is after this package and before any benchmark runs.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[_name] = "1"

# The second flag lets XLA compile a whole `scan` as one kernel, which by default it does only for tiny bodies.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_multi_thread_eigen=false --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000",
)
