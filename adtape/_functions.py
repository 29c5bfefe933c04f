from ._array import HANDLERS, Array, nested, objects, as_array
import numpy as np
def fallback(function, arguments, options):
    r = function._implementation(*arguments, **options)
    return r.view(Array) if isinstance(r, np.ndarray) and r.dtype == object else r
HANDLERS[None] = fallback
