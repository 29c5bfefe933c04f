"""What a primitive is, and how it finds the kind of number that it is applied to."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Partial = Callable[..., Any]

TABLE: dict[str, "Primitive"] = {}


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Primitive:
    """One scalar operation.

    `evaluate` takes floats and never raises: as in IEEE arithmetic, it fails by returning NaN or infinity.
    `partials[k](result, *arguments)` is the derivative by argument k, or None where that is zero. A partial is written
    with `+`, `-`, `*` and other primitives, so it works on any kind of number and can itself be differentiated.
    """

    name: str
    evaluate: Callable[..., float]
    partials: tuple[Partial | None, ...]
    domain: tuple[float, float] = (-2.0, 2.0)  # where the tests sample it
    symbol: str | None = None  # the C function that gives the same bits; without one, native code calls `evaluate`

    def __call__(self, *arguments: Any) -> Any:
        """Apply to floats, or to any kind of number with a `rank` and an `apply`. The highest rank decides."""
        leader, rank = None, 0
        for argument in arguments:
            if type(argument) is not float and getattr(argument, "rank", 0) > rank:
                leader, rank = argument, argument.rank
        return self.evaluate(*arguments) if leader is None else leader.apply(self, arguments)

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        if TABLE.get(self.name) is self:
            return primitive_named, (self.name,)
        return Primitive, (self.name, self.evaluate, self.partials, self.domain, self.symbol)


def primitive_named(name: str) -> Primitive:
    return TABLE[name]


def define(
    name: str,
    evaluate: Callable[..., float],
    *partials: Partial | None,
    domain: tuple[float, float] = (-2.0, 2.0),
    symbol: str | None = None,
) -> Primitive:
    """Add a row to the table."""
    TABLE[name] = Primitive(name, evaluate, partials, domain, symbol)
    return TABLE[name]
