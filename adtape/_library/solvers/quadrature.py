"""`quad` and its kin. An integral is the end state of a differential equation.

Where that is slow to solve, as with a singularity at an end, or a limit is infinite, the variable is changed by a
double exponential.
"""

import functools
import itertools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from ..._calculus import rules
from ..._following import callee
from ..._recording import Followed, flatten, objects, packed, peek
from .calls import Report, as_tuple, real_entries, refuse_unless_default, solver
from .equation import EXPLICIT, ONLY_IF_EASY, Equation, Settings

# How far the new variable runs: to 1e-14 of the width from an end, to 1e-40 from an end at zero, and out to 1e15.
_TO_AN_END, _TO_ZERO, _TO_INFINITY = 3.02, 4.07, 3.8
_INSIDE = 1.0 - 2e-14  # SciPy never calls the integrand at an end.


def _is_infinite(limit: Any) -> bool:
    return math.isinf(peek(limit)) and not rules.finite(limit)  # The second test leaves a guard.


def _substitution(a: Any, b: Any, to_zero: float) -> tuple[Callable[[Any], tuple[Any, Any]], float, float]:
    """The old variable and its derivative as a function of the new one, and the new limits."""

    def reach(end: Any) -> float:
        return to_zero if not isinstance(end, Followed) and end == 0 else _TO_AN_END

    def finite(u: Any) -> tuple[Any, Any]:
        growth = rules.exp(math.pi * rules.sinh(u))
        left = 1.0 / (1.0 + growth)
        right = growth * left
        return a * left + b * right, (b - a) * (math.pi * rules.cosh(u) * left * right)

    def from_one_end(end: Any, side: float, u: Any) -> tuple[Any, Any]:
        distance = side * rules.exp(0.5 * math.pi * rules.sinh(u))
        return end + distance, 0.5 * math.pi * rules.cosh(u) * distance

    def whole_line(u: Any) -> tuple[Any, Any]:
        v = 0.5 * math.pi * rules.sinh(u)
        return rules.sinh(v), 0.5 * math.pi * rules.cosh(u) * rules.cosh(v)

    sides = [math.copysign(1.0, peek(limit)) for limit in (a, b)]
    if _is_infinite(a) and _is_infinite(b):
        return whole_line, sides[0] * _TO_INFINITY, sides[1] * _TO_INFINITY
    if _is_infinite(b):
        return lambda u: from_one_end(a, sides[1], u), -reach(a) - math.log(2.0), _TO_INFINITY
    if _is_infinite(a):
        return lambda u: from_one_end(b, sides[0], u), _TO_INFINITY, -reach(b) - math.log(2.0)
    return finite, -reach(a), reach(b)


def _integral(name: str, f: Callable[[Any], Any], a: Any, b: Any, call: Any, size: int = 1) -> list[Any]:
    a, b = (real_entries(name, limit)[0] for limit in (a, b))
    points = getattr(call, "points", None)
    inside = sorted(p for p in real_entries(name, [] if points is None else points) if a < p < b or b < p < a)
    edges = [a, *(inside if not inside or a < b else inside[::-1]), b]
    settings = Settings(max(peek(call.epsrel), 1e-13), max(peek(call.epsabs), 1e-13), longest=0.2, small=1e-6)
    total: list[Any] = [0.0] * size
    for a, b in itertools.pairwise(edges):
        total = _added(name, f, a, b, total, settings)
    return total


def _added(name: str, f: Callable[[Any], Any], a: Any, b: Any, total: list[Any], settings: Settings) -> list[Any]:
    def equation(change: Callable[[Any], tuple[Any, Any]], methods: tuple[str, ...]) -> Equation:
        return Equation(name, functools.partial(_rate, f, change), len(total), settings._replace(methods=methods))

    endless = _is_infinite(a) or _is_infinite(b)
    if not endless and (
        easy := equation(functools.partial(_straight, a, b), ONLY_IF_EASY).tried(-_INSIDE, _INSIDE, total)
    ):
        return easy
    change, *limits = _substitution(a, b, _TO_ZERO)
    changed = equation(change, EXPLICIT)
    # Very near zero, a quotient such as x / (exp(x) - 1) fails.
    return changed.tried(limits[0], limits[1], total) or changed.solved(*_substitution(a, b, _TO_AN_END)[1:], total)


def _straight(a: Any, b: Any, u: Any) -> tuple[Any, Any]:
    return 0.5 * a * (1.0 - u) + 0.5 * b * (1.0 + u), 0.5 * (b - a)


def _rate(f: Callable[[Any], Any], change: Callable[[Any], tuple[Any, Any]], u: Any, _: list[Any]) -> list[Any]:
    x, slope = change(u)
    return [entry * slope for entry in flatten(f(x))[0]]


@solver("scipy.integrate.quad")
def _quad(name: str, func: Callable[..., Any], call: Any) -> Any:
    refuse_unless_default(name, call, "weight", "complex_func")
    value = _integral(name, lambda x: func(x.item(), *as_tuple(call.args)), call.a, call.b, call)[0].item()
    return (value, 0.0, Report()) if call.full_output else (value, 0.0)


@solver("scipy.integrate.quad_vec")
def _quad_vec(name: str, f: Callable[..., Any], call: Any) -> Any:
    refuse_unless_default(name, call, "full_output")
    a, b = (real_entries(name, limit)[0] for limit in (call.a, call.b))
    change = _substitution(a, b, _TO_AN_END)[0]
    shape = flatten(f(change(0.5)[0], *as_tuple(call.args)))[1]
    total = _integral(name, lambda x: f(x, *as_tuple(call.args)), call.a, call.b, call, math.prod(shape))
    return packed(objects(total).reshape(shape)), 0.0


@solver("scipy.integrate.dblquad", "scipy.integrate.tplquad")
def _multiple(name: str, func: Callable[..., Any], call: Any) -> Any:
    limits = [(call.a, call.b), (call.gfun, call.hfun), *([(call.qfun, call.rfun)] if name == "tplquad" else [])]

    def span(outer: tuple[Any, ...]) -> tuple[Any, ...]:
        return *(callee(limit)(*outer) if callable(limit) else limit for limit in limits[len(outer)]), call

    return _nested(name, lambda outer: func(*outer[::-1], *as_tuple(call.args)), span, len(limits)), 0.0


@solver("scipy.integrate.nquad")
def _nquad(name: str, func: Callable[..., Any], call: Any) -> Any:
    refuse_unless_default(name, call, "full_output")
    extra = tuple(call.args or ())

    def span(outer: tuple[Any, ...]) -> tuple[Any, ...]:
        level = -1 - len(outer)
        given = call.ranges[level], call.opts[level] if isinstance(call.opts, list | tuple) else call.opts or {}
        limits, options = (callee(each)(*outer[::-1], *extra) if callable(each) else each for each in given)
        settings = SimpleNamespace(**{"epsabs": 1.49e-8, "epsrel": 1.49e-8, **options})
        refuse_unless_default(name, settings, "weight")
        return *limits, settings

    return _nested(name, lambda outer: func(*outer[::-1], *extra), span, len(call.ranges)), 0.0


def _nested(name: str, f: Callable[[Any], Any], span: Callable[[Any], Any], depth: int, *outer: Any) -> Any:
    """`f` and `span` take the variables so far, outermost first. `span` gives the next one's limits and settings."""
    if len(outer) == depth:
        return f(outer)
    return _integral(name, lambda x: _nested(name, f, span, depth, *outer, x), *span(outer))[0]
