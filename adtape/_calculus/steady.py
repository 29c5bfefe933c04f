"""Where an expression in the inputs is constant nearby: a clamp that holds, a zero weight, a thing minus itself.

An operation with no derivative at that constant, as in sqrt(max(x, 0)) for x < 0, is then smooth all the same.
"""

from typing import Any, NamedTuple

from . import rules
from .primitive import Primitive
from .rules import select
from .surrogates import frozen


class Steadiness(NamedTuple):
    """`value` has no derivative, and equals the expression wherever the truth value `varies` is false."""

    varies: Any
    value: Any


VARYING = Steadiness(1.0, 0.0)


def steadiness(op: Primitive, arguments: list[Any], known: list[Steadiness], weights: bool) -> Steadiness:
    """Of an operation's result. With `weights`, a constant factor is tested for zero."""
    if op is select:
        test, (_, a, b) = arguments[0], known
        return Steadiness(select(test, a.varies, b.varies), select(test, a.value, b.value))
    if op is rules.sub and arguments[0] is arguments[1]:
        return Steadiness(0.0, 0.0)
    varies: Any = 0.0
    for each in known:
        varies = 1.0 if each.varies == 1.0 or varies == 1.0 else select(each.varies, 1.0, varies)
    value = 0.0 if varies == 1.0 else op(*[each.value for each in known])
    for factor in known if op is rules.mul else known[:1] if op is rules.div else ():
        if varies != 0.0 and factor.varies != 1.0 and (weights or factor.varies != 0.0):
            zero = select(factor.varies, 0.0, rules.eq(factor.value, 0.0))
            varies, value = select(zero, 0.0, varies), select(zero, 0.0, value)
    if op is rules.power and varies != 0.0 and known[0].varies != 1.0:
        zero = select(known[0].varies, 0.0, rules.eq(known[0].value, 0.0) * rules.lt(0.0, frozen(arguments[1])))
        varies, value = select(zero, 0.0, varies), select(zero, 0.0, value)
    return Steadiness(varies, value)
