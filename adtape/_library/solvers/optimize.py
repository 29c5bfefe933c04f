"""SciPy's root finders."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._calculus import rules
from ..._following import CALLING_BACK, callee
from ..._recording import (
    COUNTS,
    TapeError,
    all_seen,
    as_array,
    domain_error,
    flatten,
    holds,
    objects,
    packed,
    peeked,
    refusal,
    retyped,
    state,
)
from ..._solvers import Search, Uncovered, on_one_side, root_of
from .callbacks import Callback, results, varied
from .calls import Report, as_tuple, real_entries, refuse_unless_default, solver

_STARTS = ("x0", "x1", "a", "b", "bracket")
_TOLERANCES = ("tol", "xtol", "rtol", "ftol", "fatol", "xatol")
_UNPACKING = ("newton", "fixed_point")  # These take any sequence as `args`.
_MESSAGE = "The search has ended, as its status tells."
# Programs take the place of the functions, and the whole report is always asked for.
_OURS = ("f", "fun", "func", "args", "fprime", "fprime2", "jac", "full_output", "disp")


class _Solution:
    """The root, SciPy's word on it, and the residual there."""

    def __init__(self, name: str, function: Callable[..., Any], call: Any, shape: tuple[int, ...] | None) -> None:
        """`shape` is that of the unknowns, or None for a Python float."""
        self._name, self._function, self._call, self._shape = name, function, call, shape
        self._extra = tuple(call.args) if name in _UNPACKING else as_tuple(call.args)
        size = math.prod(shape or ())
        given = {key: value for key in _STARTS if (value := getattr(call, key, None)) is not None}
        if not given:
            raise ValueError(f"{name} needs a guess or a bracket")
        starts = [entry for value in given.values() for entry in real_entries(name, value)]
        callback = Callback(name, self._residual, size)
        callback.record(starts[:size])
        slopes, ledger = self._own_slopes(starts[:size]), callback.ledger
        search = self._search(given, bool(slopes))
        while True:
            outputs = callback.outputs()
            if len(outputs) != size + 1:
                raise refusal(f"{name} has {len(outputs) - 1} equations for {size} unknowns", "Give as many of each")
            program, parameters = callback.program(outputs, callback.variables)
            steering = [slope.program(slope.outputs(), slope.variables) for slope in slopes]
            search = search._replace(slopes=tuple(each for each, _ in steering))
            arguments = [*map(ledger.taped, starts), *(a for _, numbers in steering for a in numbers), *parameters]
            routine = root_of(on_one_side(program, size, False), tuple(search), varied(arguments))
            routine.forget()
            try:
                routine.find(tuple(argument.value for argument in arguments))
                break
            except Uncovered as miss:
                [callback, *slopes][miss.args[1]].record(miss.args[0])
            except (ValueError, RuntimeError, ArithmeticError) as error:  # Such as a bracket with no change of sign.
                ledger.hold_only_here()
                raise domain_error(type(error), f"{name} failed: {error}") from None
        *root, success, finished, status = results(routine, arguments, range(size + 3))
        finished.decide()
        self.x, self.success, self.status = self._shaped(root), retyped(success, 0), retyped(status, COUNTS)
        # This puts the residual's branches at the root on the tape, where kinks are looked for.
        found = rules.finite(root[0]).decide()
        self.residual = packed(objects(self._residual(root) if found else root))

    def _shaped(self, entries: list[Any]) -> Any:
        return entries[0].item() if self._shape is None else packed(objects(entries).reshape(self._shape))

    def _residual(self, entries: list[Any]) -> list[Any]:
        result = self._function(self._shaped(entries), *self._extra)
        with_derivatives = any(getattr(self._call, key, None) is True for key in ("jac", "fprime", "fprime2"))
        return flatten(result[0] if with_derivatives else result)[0]

    def _derivatives(self) -> tuple[str, ...]:
        given = vars(self._call)
        return (
            ("fprime", "fprime2") if given.get("fprime2") else tuple(key for key in ("fprime", "jac") if given.get(key))
        )

    def _slope(self, order: int, entries: list[Any]) -> list[Any]:
        given = getattr(self._call, self._derivatives()[order - 1])
        if callable(given):
            return flatten(callee(given)(self._shaped(entries), *self._extra))[0]
        return flatten(self._function(self._shaped(entries), *self._extra)[order])[0]

    def _own_slopes(self, start: list[Any]) -> list[Callback]:
        """A rough slope may lead to another root. One that cannot be followed is taken to be the true slope."""
        orders, trace = range(1, len(self._derivatives()) + 1), state.trace
        slopes = [Callback(self._name, functools.partial(self._slope, order), len(start)) for order in orders]
        refused, guards = trace.refused, len(trace.guards)
        try:
            for slope in slopes:
                slope.record(start)
        except TapeError:
            trace.refused, trace.guards[guards:] = refused, []
            return []
        return slopes

    def _search(self, starts: dict[str, Any], has_own_slopes: bool) -> Search:
        given = vars(self._call)
        options = {key: value for key, value in given.items() if key not in (*_STARTS, *_OURS) and value is not None}
        options |= {key: value for key, value in (("full_output", True), ("disp", False)) if key in given}
        settings = {**options, **options.get("options", {})}
        if not has_own_slopes:
            options.pop("col_deriv", None)
            if "options" in options:
                options["options"] = {key: value for key, value in options["options"].items() if key != "col_deriv"}
        tolerance = max((float(peeked(settings.get(key) or 0.0)) for key in _TOLERANCES), default=0.0)
        shapes = tuple((key, np.shape(peeked(value))) for key, value in starts.items())
        return Search(self._name, shapes, self._derivatives(), self._frozen(options), tolerance)

    def _frozen(self, option: Any, key: str = "") -> Any:
        if isinstance(option, dict) and key in ("", "options"):
            return tuple((name, self._frozen(value, name)) for name, value in option.items())
        if isinstance(option, list | tuple | np.ndarray):
            return tuple(self._frozen(entry, key) for entry in option)
        if callable(option) or isinstance(option, dict):
            raise refusal(f"{self._name} cannot be followed with `{key}`", "Leave that argument out")
        return peeked(option)

    def scalar_report(self) -> Any:
        from scipy.optimize import RootResults

        report = RootResults(self.x, 0, 0, 0, getattr(self._call, "method", None) or self._name)
        report.converged = self.success
        return report

    def scalar_answer(self) -> Any:
        if self._call.disp and not self.success:
            raise domain_error(RuntimeError, f"{self._name} failed to converge")
        return (self.x, self.scalar_report()) if self._call.full_output else self.x


@solver(*(f"scipy.optimize.{name}" for name in ("brentq", "brenth", "ridder", "bisect", "toms748")))
def _bracketed(name: str, f: Callable[..., Any], call: Any) -> Any:
    return _Solution(name, f, call, None).scalar_answer()


@solver("scipy.optimize.newton")
def _newton(name: str, func: Callable[..., Any], call: Any) -> Any:
    shape = np.shape(peeked(call.x0))
    if math.prod(shape) > 1:
        refuse_unless_default(name, call, "full_output")
    return _Solution(name, func, call, shape).scalar_answer()


@solver("scipy.optimize.fixed_point")
def _fixed_point(name: str, func: Callable[..., Any], call: Any) -> Any:
    return _Solution(name, lambda x, *extra: as_array(func(x, *extra)) - x, call, np.shape(peeked(call.x0))).x


@solver("scipy.optimize.root_scalar")
def _root_scalar(name: str, f: Callable[..., Any], call: Any) -> Any:
    return _Solution(name, f, call, None).scalar_report()


@solver("scipy.optimize.fsolve")
def _fsolve(name: str, func: Callable[..., Any], call: Any) -> Any:
    solution = _Solution(name, func, call, (np.size(peeked(call.x0)),))
    report = Report(fvec=solution.residual, nfev=0, njev=0)
    return (solution.x, report, solution.status, _MESSAGE) if call.full_output else solution.x


@solver("scipy.optimize.root")
def _root(name: str, fun: Callable[..., Any], call: Any) -> Any:
    from scipy.optimize import OptimizeResult

    shape = np.shape(peeked(call.x0))
    solution = _Solution(name, fun, call, (math.prod(shape),) if call.method.lower() in ("hybr", "lm") else shape)
    ending = {"success": solution.success, "status": solution.status, "message": _MESSAGE, "method": call.method}
    return OptimizeResult(x=solution.x, fun=solution.residual, nfev=0, njev=0, nit=0, **ending)


_ITERATING = (
    "minimize minimize_scalar fmin fmin_powell fminbound brent golden least_squares leastsq curve_fit broyden1 "
    "broyden2 anderson newton_krylov"
)


@solver(*(f"scipy.optimize.{name}" for name in _ITERATING.split()))
def _without_a_stand_in(name: str, function: Callable[..., Any], call: Any) -> Any:
    """The derivative of a search's iterations is not that of its answer."""
    raise refusal(f"the derivative of {name}'s answer is not known", "Solve its equations with scipy.optimize.root")


def _orthogonal_regression(run: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Its compiled code ends the process if the model returns anything but floats."""
    fit = arguments[0]
    for function in filter(None, (fit.model.fcn, fit.model.fjacb, fit.model.fjacd)):
        if holds(all_seen(callee(function)(fit.beta0, fit.data.x, *(fit.model.extra_args or ())))):
            raise refusal("the derivative of ODR's answer is not known")
    return run(*arguments, **options)


CALLING_BACK["scipy.odr.ODR.run"] = _orthogonal_regression
