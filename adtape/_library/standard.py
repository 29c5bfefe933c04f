"""What stands in for `math`, the builtins and the standard library's higher-order functions."""

import cmath
import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._calculus import frozen, rules
from .._calculus import special_rules as special
from .._following import ALWAYS, callee, iterable, own_method, rewritten
from .._recording import (
    ENTRYWISE,
    HANDLERS,
    PLAIN,
    REAL,
    Array,
    Followed,
    all_seen,
    handles,
    holds,
    peek,
    peeked,
    reading,
    refusal,
    retyped,
    scalars,
    seen,
    state,
    strictly,
    where,
)


def _scalar(thing: Any) -> Any:
    """The number in an array, where NumPy would convert that array to a float."""
    if isinstance(thing, np.ndarray):
        float(peeked(thing))
        return thing.item()
    return thing


def _stand_in(name: str, function: Callable[..., Any], kind: int = REAL, raises: bool = False) -> None:
    plain = getattr(math, name, None)

    def handler(*arguments: Any) -> Any:
        numbers = tuple(retyped(_scalar(a), REAL) for a in arguments)
        if not holds(numbers):
            return plain(*numbers)  # type: ignore[misc]
        result = retyped(function(*numbers), kind)
        return strictly(f"math.{name}", plain, result, numbers) if raises or math.isinf(peek(numbers[0])) else result  # type: ignore[arg-type]

    if plain is not None:
        HANDLERS[plain] = handler


def _log(a: Any, base: Any = None) -> Any:
    if base is None:
        return rules.log(a)
    return rules.div(rules.log(a), strictly("math.log", math.log, rules.log(base), (base,)))


for _name in ["sin", "cos", "tan", "atan", "atan2", "tanh", "asinh", "cbrt", "erf", "erfc", "fabs"]:
    _stand_in(_name, getattr(rules, _name))
for _name in ["sqrt", "exp", "expm1", "log1p", "log2", "log10", "asin", "acos", "sinh", "cosh", "acosh", "atanh"]:
    _stand_in(_name, getattr(rules, _name), raises=True)
for _name in ["gamma", "lgamma", "fmod"]:
    _stand_in(_name, getattr(special, _name), raises=True)
for _name in ["hypot", "copysign", "radians", "degrees"]:
    _stand_in(_name, getattr(scalars, _name))
for _name in ["isfinite", "isnan", "isinf"]:
    _stand_in(_name, getattr(scalars, _name), kind=0)
_stand_in("log", _log, raises=True)
_stand_in("pow", scalars.power, raises=True)
_stand_in("exp2", scalars.exp2, raises=True)
_stand_in("ldexp", lambda a, b: a * scalars.exp2(b))
_stand_in("remainder", scalars.nearest_remainder)
_stand_in("fma", lambda a, b, c: a * b + c)
_stand_in("signbit", scalars.signbit, kind=0)
for _name in ["fmax", "fmin"]:
    _stand_in(_name, ENTRYWISE[_name])


@handles(math.modf)
def _modf(a: Any) -> tuple[Any, Any]:
    whole = scalars.trunc(a)
    return retyped(a - whole, REAL), retyped(whole, REAL)


@handles(math.frexp)
def _frexp(a: Any) -> tuple[Any, int]:
    if not (a and scalars.isfinite(a)):
        return retyped(a, REAL), 0
    exponent = math.frexp(a.value)[1]
    mantissa = retyped(a * 2.0**-exponent, REAL)
    bool(scalars.logical_and(abs(mantissa) >= 0.5, abs(mantissa) < 1.0))
    return mantissa, exponent


@handles(math.nextafter)
def _nextafter(a: Any, towards: Any, **options: Any) -> Any:
    raise refusal("the derivative of math.nextafter is not known", "Add a small number instead")


@handles(math.isclose, cmath.isclose)
def _isclose(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    gap = abs(a - b)
    near = gap <= scalars.maximum(rel_tol * scalars.maximum(abs(a), abs(b)), abs_tol)
    return retyped(scalars.logical_or(a == b, scalars.logical_and(near, scalars.isfinite(gap))), 0)


def _over_iterables(plain: Any, function: Callable[..., Any]) -> None:
    def stand_in(*iterables: Iterable[Any]) -> Any:
        lists = [list(iterable(each)) for each in iterables]
        return retyped(function(*lists), REAL) if holds(lists) else plain(*lists)

    ALWAYS[plain] = stand_in


def _compensated(terms: list[Any]) -> Any:
    """The sum as if in three times the precision. What rounding loses is found by Knuth's rule, and has no slope."""

    def added(terms: list[Any]) -> tuple[Any, list[Any]]:
        total, lost = terms[0], []
        for term in terms[1:]:
            before, total = total, total + term
            share = total - before
            lost.append(frozen((before - (total - share)) + (term - share)))
        return total, lost

    total, lost = added([retyped(term, REAL) for term in terms])
    if len(lost) < 2:
        return total
    correction, rest = added(lost)
    return where(scalars.isfinite(correction), total + correction + sum(rest), total)


_over_iterables(math.fsum, _compensated)
_over_iterables(math.dist, lambda p, q: scalars.hypot(*(a - b for a, b in zip(p, q, strict=True))))
if hasattr(math, "sumprod"):
    _over_iterables(math.sumprod, lambda p, q: _compensated([a * b for a, b in zip(p, q, strict=True)]))


def _conversion(plain: type, method: str, convert: Callable[[Any], Any]) -> None:
    def stand_in(*arguments: Any, **options: Any) -> Any:
        if arguments and not isinstance(arguments[0], Followed):
            reading(arguments[0])
        if len(arguments) != 1 or options:
            return plain(*arguments, **options)
        thing = seen(arguments[0])
        if own := own_method(thing, method):
            return own()
        thing = _scalar(thing) if isinstance(thing, np.ndarray) and holds(thing) else thing
        return convert(thing) if isinstance(thing, Followed) else plain(thing)

    ALWAYS[plain] = stand_in


_conversion(float, "__float__", lambda a: retyped(a, REAL))
_conversion(int, "__int__", math.trunc)
ALWAYS[abs] = lambda a: own() if (own := own_method(a, "__abs__")) else abs(seen(a))


def _extreme(plain: Callable[..., Any], beats: Callable[[Any, Any], Any]) -> None:
    """As Python does it, the first wins a tie. A selection needs no guard."""

    def stand_in(*arguments: Any, **options: Any) -> Any:
        if options.get("key") is not None:
            return plain(*all_seen(arguments), **{**options, "key": callee(options["key"])})
        if len(arguments) == 1:
            arguments = (list(iterable(arguments[0])),)
        entries = arguments[0] if len(arguments) == 1 else all_seen(arguments)
        if not holds(entries) or not all(isinstance(entry, (Followed, *PLAIN)) for entry in entries):
            return plain(*all_seen(arguments), **options)
        best = entries[0]
        for entry in entries[1:]:
            test = beats(entry, best)
            best = where(bool(test) if state.types_matter else test, entry, best)
        return best

    ALWAYS[plain] = stand_in


_extreme(max, lambda entry, best: entry > best)
_extreme(min, lambda entry, best: entry < best)


def _calling(plain: Callable[..., Any], position: int, keyword: str = "", iterated: float = 2) -> None:
    """A function that calls one of its arguments, and iterates over the others among the first `iterated`."""

    def stand_in(*arguments: Any, **options: Any) -> Any:
        passed = [iterable(a) if position != k < iterated else seen(a) for k, a in enumerate(arguments)]
        if 0 <= position < len(passed):
            passed[position] = callee(passed[position])
        if keyword in options:
            options[keyword] = callee(options[keyword])
        return plain(*passed, **options)

    ALWAYS[plain] = stand_in


for _function in (filter, functools.reduce, itertools.starmap, itertools.takewhile, itertools.dropwhile):
    _calling(_function, 0)
_calling(itertools.accumulate, 1, "func")
_calling(sorted, -1, "key")
_calling(map, 0, iterated=math.inf)
_calling(zip, -1, iterated=math.inf)
_calling(itertools.chain, -1, iterated=math.inf)
for _class in (list, tuple, enumerate, iter):
    _calling(_class, -1, iterated=1)


def _total(entries: Iterable[Any], /, start: Any = 0) -> Any:
    """`sum`, where the entries may be shadowed arrays or the user's own objects."""
    total = start
    for entry in entries:
        total = total + entry
    return total


def _sum(entries: Iterable[Any], /, start: Any = 0) -> Any:
    entries = list(iterable(entries))
    if all(isinstance(entry, (Followed, *PLAIN)) for entry in entries):
        return sum(entries, seen(start))
    return rewritten(_total)(entries, start)


def _deepcopy(x: Any, memo: dict[int, Any] | None = None) -> Any:
    return copy.deepcopy(seen(x), state.shadows.copies() if memo is None else memo)


ALWAYS[sum] = _sum
ALWAYS[copy.deepcopy] = _deepcopy


def _plain_type(thing: Any) -> type:
    if isinstance(thing, Followed):
        return type(scalars.plain_number(0.0, thing.kind))
    return np.ndarray if type(thing) is Array else type(thing)


@handles(isinstance)
def _isinstance(thing: Any, classes: Any) -> bool:
    return isinstance(thing, classes) or issubclass(_plain_type(thing), classes)


@handles(type)
def _type(*arguments: Any) -> Any:
    return _plain_type(*arguments) if len(arguments) == 1 else type(*arguments)
