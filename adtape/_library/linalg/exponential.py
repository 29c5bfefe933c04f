"""The matrix exponential, by scaling and squaring."""

from typing import Any

import numpy as np

from ..._calculus import frozen
from ..._recording import as_array, entrywise, handles
from ..numpy_functions import squared_sizes
from .elimination import square


@handles("scipy.linalg.expm")
def _expm(A: Any) -> Any:
    """A Taylor series is exact to rounding for norms under a half.

    One large entry scales all the others until they would vanish beside the identity. So the diagonal is kept apart,
    and also as its excess over one.
    """
    scaled: Any = as_array(square(A))
    size, squarings = frozen(np.sum(squared_sizes(scaled))), 0
    while size > 0.25 * 16.0**squarings and squarings < 255:
        squarings += 1
    scaled = scaled * 0.25**squarings
    identity = np.eye(scaled.shape[-1])
    series: Any = identity
    for k in range(16, 1, -1):
        series = identity + (scaled @ series) * (1.0 / k)
    rest, on_diagonal = scaled @ series, identity == 1.0
    excess = np.diagonal(rest, 0, -2, -1)
    diagonal = 1.0 + excess
    for _ in range(2 * squarings):
        rest = np.where(on_diagonal, 0.0, rest)
        product = rest @ rest
        crossed = np.diagonal(product, 0, -2, -1)
        rest = product + rest * (diagonal[..., :, None] + diagonal[..., None, :])
        excess = excess * (2.0 + excess) + crossed
        is_near_one = entrywise(frozen, squared_sizes(excess)) < 0.25
        diagonal = np.where(is_near_one, 1.0 + excess, diagonal * diagonal + crossed)
    return np.where(on_diagonal, diagonal[..., None], rest)
