"""What Python and NumPy expect of a number, for tape values and doublets."""

import math
import operator
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from .._calculus import ROUNDINGS, rules
from . import scalars
from .array import HANDLERS, Array, as_array, dtype_of, pinned
from .errors import REGISTER, domain_error, refusal, state
from .scalars import (
    ACTIVE,
    COMPLEX,
    COUNTS,
    FRACTIONAL,
    NUMPY,
    PLAIN_COMPLEX,
    ZERO,
    Followed,
    Literal,
    kind_of,
    peek,
    retyped,
    shown,
)
from .text import written

PLAIN = (float, int, np.floating, np.integer, np.bool_)
_NARROW = (np.float32, np.float16)
EXACT_INTEGER = 2**53
EXACT_FACTOR = 2**26  # a product of larger integers may not fit in a float


def strictly(name: str, plain: Callable[..., Any], result: Any, arguments: tuple[Any, ...]) -> Any:
    """Guard that `result` is finite, and raise where `plain` does."""
    if not scalars.isfinite(result):
        values = [peek(a) for a in arguments]
        call = f"{name}({', '.join(map(str, values))})"
        try:
            outcome = plain(*values)
        except (ValueError, ArithmeticError) as error:
            raise domain_error(type(error), f"{call} failed: {error}") from None
        if isinstance(outcome, complex) and not kind_of(result) & COMPLEX:
            raise domain_error(ValueError, f"{call} is not a real number")
    return result


def _operator(function: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if type(other) in _NARROW and self.kind & (NUMPY | ACTIVE | FRACTIONAL) == ACTIVE | FRACTIONAL:
            self = ROUNDINGS[other.dtype](self)  # Python's own floats take the narrow type.
        if isinstance(other, PLAIN) or isinstance(other, Number) and other.rank <= self.rank:
            return function(other, self) if reflected else function(self, other)
        if isinstance(other, PLAIN_COMPLEX):
            lifted = HANDLERS[COMPLEX](other, kind_of(other))
            return function(lifted, self) if reflected else function(self, lifted)
        if isinstance(other, list | tuple) and self.kind & NUMPY and self.kind & FRACTIONAL:
            return np.frompyfunc(lambda entry: method(self, entry), 1, 1)(as_array(other).view(np.ndarray)).view(Array)
        return NotImplemented

    return method


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return _operator(function), _operator(function, reflected=True)


def _raising(name: str, function: Callable[[Any, Any], Any], plain: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    """An operator that raises on Python's own numbers, and gives NaN or infinity on NumPy's."""

    def checked(a: Any, b: Any) -> Any:
        result = function(a, b)
        if (kind_of(a) | kind_of(b)) & NUMPY or (name != "power" and not isinstance(b, Followed) and b != 0):
            return result
        return strictly(name, plain, result, (a, b))

    return _both_ways(checked)


def _exactly(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Division of integers brings their last digits to the fore, and a float keeps those only up to a limit."""

    def divide(a: Any, b: Any) -> Any:
        whole = not (kind_of(a) | kind_of(b)) & (FRACTIONAL | ACTIVE)
        if whole and not abs(a) < EXACT_INTEGER:
            raise refusal("an integer of more than 53 bits cannot be followed", "Keep it smaller")
        return function(a, b)

    return divide


def _add(a: Any, b: Any) -> Any:
    kind = kind_of(a) | kind_of(b)
    if kind & (NUMPY | COUNTS) == NUMPY and Literal not in (type(a), type(b)):
        return scalars.logical_or(a, b)
    return rules.add(a, b)


def _multiply(a: Any, b: Any) -> Any:
    kind = kind_of(a) | kind_of(b)
    if kind & (NUMPY | COUNTS) == NUMPY and Literal not in (type(a), type(b)):
        return scalars.logical_and(a, b)
    if not kind & FRACTIONAL and max(abs(peek(a)), abs(peek(b))) > EXACT_FACTOR:
        return pinned(a) * pinned(b)
    return rules.mul(a, b)


def bitwise(logical: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    """`logical` on truth values. Integers have bits only once they are pinned."""

    def function(*operands: Any) -> Any:
        if any(kind_of(a) & COUNTS for a in operands):
            return plain(*(a.pin() if isinstance(a, Followed) else a for a in operands))
        return logical(*operands)

    return function


class Number(Followed):
    """Behaves as the float, int or bool that it stands for. It is no subclass of them: C code would read its value."""

    __slots__ = ()
    rank: ClassVar[int] = 1
    shape, ndim, size, imag = (), 0, 1, 0.0

    __add__, __radd__ = _both_ways(_add)
    __sub__, __rsub__ = _both_ways(rules.sub)
    __mul__, __rmul__ = _both_ways(_multiply)
    __truediv__, __rtruediv__ = _raising("divide", rules.div, operator.truediv)
    __floordiv__, __rfloordiv__ = _raising("floor_divide", _exactly(scalars.floor_divide), operator.floordiv)
    __mod__, __rmod__ = _raising("remainder", _exactly(scalars.remainder), operator.mod)
    __pow__, __rpow__ = _raising("power", scalars.power, operator.pow)
    __divmod__, __rdivmod__ = _both_ways(lambda a, b: (a // b, a % b))
    __lt__, __gt__ = _both_ways(scalars.less)
    __le__, __ge__ = _both_ways(scalars.less_equal)
    __eq__ = _operator(scalars.equal)
    __ne__ = _operator(scalars.not_equal)
    __and__, __rand__ = _both_ways(bitwise(scalars.logical_and, operator.and_))
    __or__, __ror__ = _both_ways(bitwise(scalars.logical_or, operator.or_))
    __xor__, __rxor__ = _both_ways(bitwise(scalars.logical_xor, operator.xor))
    __lshift__, __rlshift__ = _both_ways(lambda a, b: operator.index(a) << operator.index(b))
    __rshift__, __rrshift__ = _both_ways(lambda a, b: operator.index(a) >> operator.index(b))

    def __neg__(self) -> Any:
        return rules.neg(self)

    def __abs__(self) -> Any:
        return rules.fabs(self)

    def __invert__(self) -> Any:
        return scalars.logical_not(self) if self.kind & (NUMPY | COUNTS) == NUMPY else ~self.pin()

    def __bool__(self) -> bool:
        if self.kind & COUNTS:
            return not scalars.equal(self, ZERO)
        return self.decide()

    def __float__(self) -> float:
        return float(self._converted("converted to a plain float by code that cannot be followed"))

    def __hash__(self) -> int:
        return hash(self._converted("used as a key of a dict, set or cache"))

    def _converted(self, how: str) -> Any:
        if self.kind & ACTIVE and self.kind & FRACTIONAL:
            advice = REGISTER if state.shadows is not None else f"{REGISTER}, and call it through adtape.wrap"
            raise refusal(f"a value that depends on the inputs was {how}", advice)
        return self.pin()

    def __index__(self) -> int:
        if self.kind & FRACTIONAL:
            raise TypeError("'float' object cannot be interpreted as an integer")
        return int(self.pin())

    def _whole(self, name: str, rounding: Callable[[Any], Any]) -> Any:
        """A Python int. It stays on the tape until it is used as an index."""
        if not self.kind & FRACTIONAL:
            return retyped(self, COUNTS)
        return retyped(strictly(name, int, rounding(self), (self,)), COUNTS)

    def __floor__(self) -> Any:
        return self._whole("floor", rules.floor)

    def __ceil__(self) -> Any:
        return self._whole("ceil", scalars.ceil)

    def __trunc__(self) -> Any:
        return self._whole("int", scalars.trunc)

    def __int__(self) -> int:
        return operator.index(math.trunc(self))

    def __round__(self, digits: int | None = None) -> Any:
        if digits is None:
            return self._whole("round", scalars.rint)
        if self.kind & (NUMPY | FRACTIONAL) == FRACTIONAL and 0 < digits <= 22:
            return retyped(scalars.round_decimal(self, operator.index(digits)), self.kind)
        return retyped(np.round(as_array(self), digits), self.kind)

    def __format__(self, specification: str) -> str:
        return written(format(shown(self), specification), (self,))

    def __str__(self) -> str:
        return written(str(shown(self)), (self,))

    def _same(self, *_: Any) -> Any:
        return self

    __pos__ = __copy__ = __deepcopy__ = copy = conj = conjugate = squeeze = _same
    real = T = property(_same)

    @property
    def dtype(self) -> np.dtype:
        return dtype_of(self.kind)

    def item(self) -> Any:
        return retyped(self, self.kind & ~NUMPY)

    tolist = item

    def is_integer(self) -> Any:
        return scalars.equal(self, rules.floor(self))

    def astype(self, dtype: Any, **options: Any) -> Any:
        return as_array(self).astype(dtype)[()]

    __array_ufunc__ = Array.__array_ufunc__
    __array_function__ = Array.__array_function__


def _as_in_arrays(name: str) -> Callable[..., Any]:
    return lambda self, *arguments, **options: getattr(as_array(self), name)(*arguments, **options)


for _name in ("all", "any", "clip", "flatten", "max", "mean", "min", "prod", "ravel", "reshape", "round", "sum"):
    setattr(Number, _name, _as_in_arrays(_name))
