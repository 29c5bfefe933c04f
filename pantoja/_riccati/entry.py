"""The one way into the sweeps, so that machine code is one function to compile, cache and load."""

from adtape._codegen import Library, Matrix, Struct

from .backward import sweep_back
from .forward import roll_out, substitute
from .layout import BACKWARD, MULTIPLY, STEER, SUBSTITUTE, Given, Span, Tally, Work
from .product import multiply
from .settings import Settings


class Sweep(Struct):
    work: Work
    given: Given
    settings: Settings
    span: Span
    rows: Matrix  # that a rollout writes
    tally: Tally


def sweep(kind: int, arguments: Sweep) -> int:
    """Gives the reason why it stopped."""
    work, given, settings = arguments.work, arguments.given, arguments.settings
    span, tally = arguments.span, arguments.tally
    if kind == BACKWARD:
        span.reached, status = sweep_back(work, given, settings, span, tally)
    elif kind == SUBSTITUTE:
        span.reached, status = substitute(work, given, settings.forward, span, tally)
    elif kind == MULTIPLY:
        span.reached, status = multiply(work, given, settings, span, tally)
    else:
        span.reached, status = roll_out(work, given, settings.forward, span, arguments.rows, tally, kind == STEER)
    return status


SWEEPS = Library(sweep, [__package__])
