"""The sides on which a search tries the controls."""

from collections.abc import Iterator
from itertools import product

import numpy as np

_MOST = 8


def sign_patterns(controls: int) -> Iterator[np.ndarray | None]:
    """A sign for each control, to be kept at all stages: all up first, then all down. None asks for random ones."""
    yield from (np.ones(controls), -np.ones(controls))
    if 2**controls <= _MOST:
        yield from (np.array(signs) for signs in product((1.0, -1.0), repeat=controls) if len(set(signs)) > 1)
    else:
        yield from np.random.default_rng(0).choice((1.0, -1.0), (_MOST - 2, controls))
    yield None
