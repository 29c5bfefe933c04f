"""Compares exact derivatives with differences, to test registered derivatives and models."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._derivatives import as_point, hessian, jacobian
from ._recording import flatten

_STEPS = (1e-3, 1e-4, 1e-5, 1e-6)  # relative to 1 + |x|


@dataclass(frozen=True)
class DerivativeCheck:
    """True if the derivatives agree with differences. `errors` has the worst relative error for each order."""

    ok: bool
    errors: tuple[float, ...]
    message: str

    def __bool__(self) -> bool:
        return self.ok


def _errors(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, exact: np.ndarray) -> Any:
    """For each entry of `exact`, its least relative error over the steps, and the difference quotient for that."""
    errors, quotients = np.full(exact.shape, np.inf), np.full(exact.shape, np.nan)
    scale = np.max(np.abs(exact), axis=1, initial=0.0)
    for k in range(point.size):
        for relative in _STEPS:
            step = relative * (1.0 + abs(point[k]))
            try:
                with np.errstate(all="ignore"):
                    far_low, low, high, far_high = (
                        function(point + (np.arange(point.size) == k) * (n * step)) for n in (-2, -1, 1, 2)
                    )
            except (ValueError, ArithmeticError):  # The step left the domain, and a shorter one may not.
                continue
            quotient = (8.0 * (high - low) - (far_high - far_low)) / (12.0 * step)
            noise = 16.0 * np.finfo(float).eps * np.maximum(np.abs(far_low), np.abs(far_high)) / step
            if relative != _STEPS[0]:
                noise = noise * relative / _STEPS[0]  # or a short step would excuse anything
            size = np.maximum(scale, np.abs(quotient))
            error = np.maximum(np.abs(quotient - exact[:, k]) - noise, 0.0) / np.maximum(size, 1e-4)
            better = error < errors[:, k]
            errors[better, k], quotients[better, k] = error[better], quotient[better]
    return errors, quotients


def check_derivatives(
    f: Callable[..., Any], x: Any, *arguments: Any, order: int = 2, rtol: float = 1e-6
) -> DerivativeCheck:
    """Compare the derivatives of `f(x, *arguments)`, up to `order`, with differences at x.

    First derivatives are compared with differences of f on plain floats, and second ones with differences of the
    first. Errors are relative to the largest entry in their row, or to 1e-4 if that is more. Choose x away from kinks.
    """
    if order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, but it is {order!r}")
    shape = as_point(x).shape
    point = as_point(x).ravel()

    def values(at: np.ndarray) -> np.ndarray:
        return np.array(flatten(f(at.reshape(shape)[()], *arguments))[0], dtype=float)

    def derivative(kind: Callable[..., Any]) -> Callable[[np.ndarray], np.ndarray]:
        return lambda at: np.ravel(kind(f)(at.reshape(shape), *arguments))

    ladder = [values, derivative(jacobian), derivative(hessian)]
    worst: list[float] = []
    for level, name in enumerate(("first", "second")[:order]):
        exact = ladder[level + 1](point).reshape(-1, point.size)
        errors, quotients = _errors(ladder[level], point, exact)
        worst.append(float(errors.max()))
        if worst[-1] > rtol:
            k = int(errors.argmax())
            output, *inputs = np.unravel_index(k, (len(values(point)),) + (point.size,) * (level + 1))
            by = " and ".join(f"x[{entry}]" for entry in inputs)
            found = f"is {exact.flat[k]:.9g}, but differences give {quotients.flat[k]:.9g}"
            return DerivativeCheck(False, tuple(worst), f"the {name} derivative of result {output} by {by} {found}")
    return DerivativeCheck(True, tuple(worst), f"the derivatives agree with differences to {max(worst):.1e}")
