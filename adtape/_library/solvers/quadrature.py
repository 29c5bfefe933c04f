"""`quad` and its kin. An integral is the end state of a differential equation, on the mesh that QUADPACK would choose.

If an end is singular, each half of the range is summed towards its own end, and extrapolated.
"""

import functools
import itertools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from ..._calculus import frozen, rules
from ..._following import callee
from ..._recording import FLOAT, Followed, flatten, objects, packed, peek
from ..._solvers import improper
from .calls import Report, as_tuple, real_entries, refuse_unless_default, solver
from .equation import Equation, Settings

_INSIDE = 1e-14  # of the range. SciPy never calls the integrand at an end.


def _is_infinite(limit: Any) -> bool:
    return math.isinf(peek(limit)) and not rules.finite(limit)  # The second test leaves a guard.


def _mapped(a: Any, b: Any, s: Any) -> tuple[Any, Any]:
    """QUADPACK's variable, and its derivative, as s goes from 0 at a to 1 at b. It is precise near a."""
    if _is_infinite(a):
        side = 1.0 if a > 0 else -1.0
        return b + side * rules.div(1.0 - s, s), rules.div(-side, s * s)
    if _is_infinite(b):
        side, rest = 1.0 if b > 0 else -1.0, 1.0 - s
        return a + side * rules.div(s, rest), rules.div(side, rest * rest)
    return a + s * (b - a), b - a


def _edges(name: str, a: Any, b: Any, points: Any) -> list[Any]:
    a, b = (real_entries(name, limit)[0] for limit in (a, b))
    inside = sorted(p for p in real_entries(name, [] if points is None else points) if a < p < b or b < p < a)
    if not inside and _is_infinite(a) and _is_infinite(b):
        inside = [0.0]
    return [a, *(inside if not inside or a < b else inside[::-1]), b]


def _integral(name: str, f: Callable[[Any], Any], a: Any, b: Any, call: Any, size: int = 1) -> list[Any]:
    settings = Settings(max(peek(call.epsrel), 1e-13), max(peek(call.epsabs), 0.0), is_integral=True)
    edges = _edges(name, a, b, getattr(call, "points", None))
    parts = [_between(name, f, *limits, size, settings) for limits in itertools.pairwise(edges)]
    return [sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)]


def _between(name: str, f: Callable[[Any], Any], a: Any, b: Any, size: int, settings: Settings) -> list[Any]:
    points, zeros = 15 if _is_infinite(a) or _is_infinite(b) else 21, [0.0] * size
    whole = Equation(name, functools.partial(_rate, f, a, b), size, settings._replace(methods=(f"proper{points}",)))
    if found := whole.tried(_INSIDE, 1.0 - _INSIDE, zeros, seen_at=0.5):
        return found
    settings, halves = settings._replace(methods=(f"piece{points}",), routine=improper), []
    for ends in ((a, b), (b, a)):
        half = Equation(name, functools.partial(_rate, f, *ends), size, settings)
        if not (found := half.tried(_nearest(*ends), 0.5, zeros, seen_at=0.25)):
            raise half.failure("does not converge. Give any singular point inside the range in `points`")
        halves.append(found)
    return [first - second for first, second in zip(*halves, strict=True)]


def _nearest(a: Any, b: Any) -> Any:
    """How near to a, as a part of the range, the distance from it still has some digits. It has no derivative."""
    if _is_infinite(a):
        return 0.0
    part = 1e-13 * abs(frozen(a)) / (1.0 if _is_infinite(b) else abs(frozen(b - a)) + 1e-9 * abs(frozen(a)) + 1e-300)
    return part.cast(FLOAT) if isinstance(part, Followed) else part


def _rate(f: Callable[[Any], Any], a: Any, b: Any, s: Any, _: list[Any]) -> list[Any]:
    x, slope = _mapped(a, b, s)
    return [entry * slope for entry in flatten(f(x))[0]]


@solver("scipy.integrate.quad")
def _quad(name: str, func: Callable[..., Any], call: Any) -> Any:
    refuse_unless_default(name, call, "weight", "complex_func")
    value = _integral(name, lambda x: func(x.item(), *as_tuple(call.args)), call.a, call.b, call)[0].item()
    return (value, 0.0, Report()) if call.full_output else (value, 0.0)


@solver("scipy.integrate.quad_vec")
def _quad_vec(name: str, f: Callable[..., Any], call: Any) -> Any:
    refuse_unless_default(name, call, "full_output")
    first, second, *_ = _edges(name, call.a, call.b, None)
    shape = flatten(f(_mapped(first, second, 0.5)[0], *as_tuple(call.args)))[1]
    total = _integral(name, lambda x: f(x, *as_tuple(call.args)), call.a, call.b, call, math.prod(shape))
    return packed(objects(total).reshape(shape)), 0.0


@solver("scipy.integrate.dblquad", "scipy.integrate.tplquad")
def _multiple(name: str, func: Callable[..., Any], call: Any) -> Any:
    limits = [(call.a, call.b), (call.gfun, call.hfun), *([(call.qfun, call.rfun)] if name == "tplquad" else [])]

    def span(outer: tuple[Any, ...]) -> tuple[Any, ...]:
        return *(callee(limit)(*outer) if callable(limit) else limit for limit in limits[len(outer)]), call

    return _nested(name, lambda outer: func(*outer[::-1], *call.args), span, len(limits)), 0.0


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
