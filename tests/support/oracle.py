"""Dense derivatives of a whole objective. Slow, and trustworthy because it shares no code with what it checks.

Gradients and Hessians are over the flattened controls, stage by stage.
"""

import inspect
import math
import operator
from numbers import Real

import numpy as np


def _binary(method):
    """Lift a plain right operand, and leave an array to NumPy, which comes back with each entry."""

    def lifted(self, other):
        return (
            method(self, _lift(other, self.gradient.size))
            if isinstance(other, Jet | Real | np.bool_)
            else NotImplemented
        )

    return lifted


def _comparison(compare):
    return _binary(lambda a, b: compare(a.value, b.value))


def _elementary(function, derivatives):
    """`derivatives(x, y)` gives the first and the second at x, where y is the function's value."""

    def method(self):
        y = function(self.value)
        return self.chain(y, *derivatives(self.value, y))

    return method


class Jet:
    """A value with its gradient and Hessian. It has no `__float__`, so a derivative cannot be dropped in silence."""

    def __init__(self, value, gradient, hessian):
        self.value, self.gradient, self.hessian = value, gradient, hessian

    def chain(self, value, first, second):
        g = self.gradient
        return Jet(value, first * g, first * self.hessian + second * np.outer(g, g))

    @_binary
    def __add__(self, other):
        return Jet(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)

    @_binary
    def __mul__(self, other):
        cross = np.outer(self.gradient, other.gradient)
        return Jet(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + (cross + cross.T),
        )

    @_binary
    def __truediv__(self, other):
        quotient = self * other**-1
        # Multiplying by the reciprocal rounds twice, which could flip a later comparison.
        return Jet(self.value / other.value, quotient.gradient, quotient.hessian)

    @_binary
    def __pow__(self, other):
        if other.gradient.any() or other.hessian.any():
            return (self.log() * other).exp()
        x, n = self.value, other.value
        first = n * x ** (n - 1) if n != 0 else 0.0
        second = n * (n - 1) * x ** (n - 2) if n not in (0, 1) else 0.0
        return self.chain(x**n, first, second)

    @_binary
    def arctan2(self, other):
        angle = (self / other).arctan() if abs(other) > abs(self) else -(other / self).arctan()
        return Jet(math.atan2(self.value, other.value), angle.gradient, angle.hessian)

    __radd__, __rmul__ = __add__, __mul__
    __sub__ = _binary(lambda a, b: a + -b)
    __rsub__ = _binary(lambda a, b: b + -a)
    __rtruediv__ = _binary(lambda a, b: b / a)
    __rpow__ = _binary(lambda a, b: b**a)
    __mod__ = _binary(lambda a, b: a - b * (a.value // b.value))
    hypot = _binary(lambda a, b: (a * a + b * b).sqrt())

    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)

    def __bool__(self):
        return self.value != 0

    def __neg__(self):
        return Jet(-self.value, -self.gradient, -self.hessian)

    def __pos__(self):
        return self

    # On object arrays, NumPy's functions call the methods of the same names.
    conjugate = __pos__
    __abs__ = fabs = _elementary(abs, lambda x, y: (np.sign(x), 0.0))
    sqrt = _elementary(math.sqrt, lambda x, y: (0.5 / y, -0.25 / (x * y)))
    cbrt = _elementary(math.cbrt, lambda x, y: (y / (3 * x), -2 * y / (9 * x * x)))
    exp = _elementary(math.exp, lambda x, y: (y, y))
    exp2 = _elementary(math.exp2, lambda x, y: (y * math.log(2), y * math.log(2) ** 2))
    expm1 = _elementary(math.expm1, lambda x, y: (math.exp(x), math.exp(x)))
    log = _elementary(math.log, lambda x, y: (1 / x, -1 / x**2))
    log2 = _elementary(math.log2, lambda x, y: (1 / (x * math.log(2)), -1 / (x * x * math.log(2))))
    log10 = _elementary(math.log10, lambda x, y: (1 / (x * math.log(10)), -1 / (x * x * math.log(10))))
    log1p = _elementary(math.log1p, lambda x, y: (1 / (1 + x), -1 / (1 + x) ** 2))
    sin = _elementary(math.sin, lambda x, y: (math.cos(x), -y))
    cos = _elementary(math.cos, lambda x, y: (-math.sin(x), -y))
    tan = _elementary(math.tan, lambda x, y: (1 + y * y, 2 * y * (1 + y * y)))
    arcsin = _elementary(math.asin, lambda x, y: ((1 - x * x) ** -0.5, x * (1 - x * x) ** -1.5))
    arccos = _elementary(math.acos, lambda x, y: (-((1 - x * x) ** -0.5), -x * (1 - x * x) ** -1.5))
    arctan = _elementary(math.atan, lambda x, y: (1 / (1 + x * x), -2 * x / (1 + x * x) ** 2))
    sinh = _elementary(math.sinh, lambda x, y: (math.cosh(x), y))
    cosh = _elementary(math.cosh, lambda x, y: (math.sinh(x), y))
    tanh = _elementary(math.tanh, lambda x, y: (1 - y * y, -2 * y * (1 - y * y)))
    arcsinh = _elementary(math.asinh, lambda x, y: ((x * x + 1) ** -0.5, -x * (x * x + 1) ** -1.5))
    arccosh = _elementary(math.acosh, lambda x, y: ((x * x - 1) ** -0.5, -x * (x * x - 1) ** -1.5))
    arctanh = _elementary(math.atanh, lambda x, y: (1 / (1 - x * x), 2 * x / (1 - x * x) ** 2))


def _lift(number, size):
    return number if isinstance(number, Jet) else Jet(float(number), np.zeros(size), np.zeros((size, size)))


def _call(function, arrays, stage, data):
    """One more required parameter than there are arrays gets the stage number, or that stage's data."""
    required = [
        p
        for p in inspect.signature(function).parameters.values()
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    extra = [stage if data is None else data[stage]] if len(required) > len(arrays) else []
    return function(*(array.copy() for array in arrays), *extra)


def _total(step, cost, final, x0, controls, data, vector):
    x, total = vector(x0), 0.0
    for i, control in enumerate(controls):
        u = vector(control)
        if cost is not None:
            total = total + _call(cost, (x, u), i, data)
        x = vector(_call(step, (x, u), i, data))
    if final is not None:
        total = total + _call(final, (x,), len(controls), data)
    return np.asarray(total).item()


def flatten(u):
    """Controls of any accepted shape as one vector."""
    return np.concatenate([np.ravel(control) for control in u]).astype(float)


def _shaped_like(u, flat):
    if isinstance(u, np.ndarray):
        return flat.reshape(u.shape)
    pieces = np.split(flat, np.cumsum([np.size(control) for control in u])[:-1])
    return [piece if np.ndim(control) else piece[0] for piece, control in zip(pieces, u, strict=True)]


def objective(step, cost, final, x0, u, data=None):
    """The whole cost, in plain floats. `cost` or `final` may be None."""
    return float(_total(step, cost, final, x0, u, data, lambda v: np.ravel(v).astype(float)))


def dense(step, cost, final, x0, u, data=None):
    """Cost, gradient (n,) and Hessian (n, n), exact but for rounding. The model must work on object arrays."""
    flat = flatten(u)
    n = flat.size
    zero = np.zeros((n, n))
    seeds = np.array([Jet(float(value), unit, zero) for value, unit in zip(flat, np.eye(n), strict=True)])

    def vector(entries):
        return np.array([_lift(entry, n) for entry in np.ravel(entries)], dtype=object)

    total = _lift(_total(step, cost, final, x0, _shaped_like(u, seeds), data, vector), n)
    return total.value, total.gradient, total.hessian


def differences(objective, u, spacing=4e-3):
    """Cost, gradient (n,) and Hessian (n, n) of `objective(u)`, by central differences of sixth order.

    For a well-scaled function, expect errors near 1e-12 and 1e-9. It must be smooth within 3 × `spacing` of u.
    """
    flat = flatten(u)
    unit = np.eye(flat.size)

    def value(offset):
        return float(objective(_shaped_like(u, flat + offset)))

    centre = value(0.0)

    def along(direction):
        ahead, behind = (np.array([value(sign * k * spacing * direction) for k in (1, 2, 3)]) for sign in (1, -1))
        slope = (ahead - behind) @ [45, -9, 1] / (60 * spacing)
        curvature = ((ahead - centre) + (behind - centre)) @ [270, -27, 2] / (180 * spacing**2)
        return slope, curvature

    gradient, diagonal = np.array([along(e) for e in unit]).T
    hessian = np.diag(diagonal)
    for i, j in zip(*np.triu_indices(flat.size, 1), strict=True):
        hessian[i, j] = hessian[j, i] = (along(unit[i] + unit[j])[1] - diagonal[i] - diagonal[j]) / 2
    return centre, gradient, hessian
