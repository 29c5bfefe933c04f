"""The one way into the passes."""

from adtape._codegen import Library, Struct

from .._riccati import Span, Work
from .backward import sweep_back
from .derivatives import differentiate_point
from .forward import substitute
from .layout import (
    ACCEPT,
    DIFFERENTIATE,
    ESCAPE,
    EVALUATE,
    FACTOR,
    JUDGE,
    RESOLVE,
    SUBSTITUTE,
    SURVEY,
    Form,
    Iterate,
    Store,
)
from .values import accept, evaluate_trial, keep
from .verdict import judge


class Pass(Struct):
    work: Work
    form: Form
    iterate: Iterate
    store: Store
    span: Span


def run_pass(kind: int, arguments: Pass) -> int:
    """Gives the reason why it stopped."""
    work, form, iterate, store, span = (
        arguments.work,
        arguments.form,
        arguments.iterate,
        arguments.store,
        arguments.span,
    )
    iterate.counts[kind] += span.stop - span.start
    if kind == EVALUATE:
        span.reached, status = evaluate_trial(work, form, iterate, span)
    elif kind == ACCEPT:
        span.reached, status = accept(form, iterate, span)
    elif kind in (DIFFERENTIATE, SURVEY):
        span.reached, status = differentiate_point(work, form, iterate, span, kind == SURVEY)
    elif kind == JUDGE:
        span.reached, status = judge(work, form, iterate, span)
    elif kind in (FACTOR, RESOLVE):
        span.reached, status = sweep_back(work, form, iterate, store, span, kind == FACTOR)
    elif kind in (SUBSTITUTE, ESCAPE):
        span.reached, status = substitute(work, form, iterate, store, span, kind == ESCAPE)
    else:
        span.reached, status = keep(iterate, span)
    return status


PASSES = Library(run_pass, [__package__, Work.__module__.rpartition(".")[0]])
