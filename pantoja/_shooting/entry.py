"""The one way into the passes."""

from .._sweeps import Work
from .backward import sweep_back
from .forward import substitute
from .layout import (
    ACCEPT,
    DIFFERENTIATE,
    ESCAPE,
    EVALUATE,
    FACTOR,
    RESOLVE,
    SUBSTITUTE,
    SURVEY,
    Form,
    Iterate,
    Range,
    Store,
)
from .slopes import differentiate
from .values import accept, evaluate, keep


def run_pass(kind: int, span: Range, work: Work, form: Form, iterate: Iterate, store: Store) -> tuple[int, int]:
    """Gives the row at which it stopped, and why."""
    iterate.counts[kind] += span.stop - span.start
    if kind == EVALUATE:
        return evaluate(work, form, iterate, span)
    if kind == ACCEPT:
        return accept(form, iterate, span)
    if kind in (DIFFERENTIATE, SURVEY):
        return differentiate(work, form, iterate, span, kind == SURVEY)
    if kind in (FACTOR, RESOLVE):
        return sweep_back(work, form, iterate, store, span, kind == FACTOR)
    if kind in (SUBSTITUTE, ESCAPE):
        return substitute(work, form, iterate, store, span, kind == ESCAPE)
    return keep(iterate, span)
