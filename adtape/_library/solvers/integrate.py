"""`solve_ivp`, `odeint` and the `ode` object."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._calculus import frozen
from ..._following import CALLING_BACK, callee
from ..._recording import (
    all_seen,
    as_array,
    domain_error,
    entrywise,
    holds,
    objects,
    packed,
    peek,
    peeked,
    place,
    refusal,
    state,
    user_line,
)
from .callbacks import ledger
from .calls import Report, as_tuple, real_entries, refuse_unless_default, solver
from .equation import EXPLICIT, MAY_BE_STIFF, Equation, Settings

_ODEINT_TOLERANCE = 1.49012e-8


def _methods(scipys: str) -> tuple[str, ...]:
    return EXPLICIT if scipys in ("RK23", "RK45", "DOP853", "dopri5", "dop853") else MAY_BE_STIFF


def _array(rows: Any) -> Any:
    return packed(objects(rows))


def _in_order(times: list[Any]) -> bool:
    """Whether they never rise, or never fall. The test is on the domain, so a tie is no kink."""
    gaps = entrywise(frozen, np.diff(_array(times)))
    return bool(np.all(gaps >= 0.0) | np.all(gaps <= 0.0))


@solver("scipy.integrate.solve_ivp")
def _solve_ivp(name: str, fun: Callable[..., Any], call: Any) -> Any:
    from scipy.optimize import OptimizeResult

    refuse_unless_default(name, call, "events")
    options, y0, (start, end) = call.options, real_entries(name, call.y0), real_entries(name, list(call.t_span))
    methods = _methods(getattr(call.method, "__name__", call.method))
    settings = Settings(
        options.get("rtol", 1e-3), options.get("atol", 1e-6), options.get("max_step", math.inf), methods
    )
    extra = () if call.args is None else tuple(call.args)

    def rate(t: Any, y: list[Any]) -> Any:
        return fun(t, _array(y)[:, None] if call.vectorized else _array(y), *extra)

    equation = Equation(name, rate, len(y0), settings)

    def at(times: Any) -> Any:
        states = equation.through([start, *real_entries(name, times)], y0)[1:]
        return _array(states).reshape(-1, len(y0)).T if np.ndim(times) else _array(states[0])

    def dense_output(times: Any) -> Any:
        margin = 1e-9 * (end - start)
        if not all(_in_order([start - margin, time, end + margin]) for time in real_entries(name, times)):
            raise refusal("solve_ivp's dense output extrapolates beyond `t_span`", "Make the span longer")
        return at(times)

    if call.t_eval is not None:
        if not _in_order([start, *real_entries(name, call.t_eval), end]):
            raise domain_error(ValueError, "the times in `t_eval` must lie within `t_span`, and in its order")
        t, y = _array(real_entries(name, call.t_eval)), at(call.t_eval)
    else:
        # One column stands for all of SciPy's own steps, so that their number makes no new tape.
        fault = f"the result depends on the steps that {name} chose{place(user_line())}", "Give the times in `t_eval`"
        last = equation.solved(start, end, y0)
        between = [ledger(name).stand_in(float(peek(number)), fault) for number in (end, *last)]
        t, y = _array([start, between[0], end]), _array([y0, between[1:], last]).T
    message = "The end of the interval was reached."
    ending = {"status": 0, "success": True, "message": message, "t_events": None, "y_events": None}
    return OptimizeResult(t=t, y=y, sol=dense_output if call.dense_output else None, nfev=0, njev=0, nlu=0, **ending)


@solver("scipy.integrate.odeint")
def _odeint(name: str, func: Callable[..., Any], call: Any) -> Any:
    y0, extra = real_entries(name, call.y0), as_tuple(call.args)
    rtol, atol = [_ODEINT_TOLERANCE if given is None else given for given in (call.rtol, call.atol)]

    def rate(t: Any, y: list[Any]) -> Any:
        return func(t, _array(y), *extra) if call.tfirst else func(_array(y), t, *extra)

    equation = Equation(name, rate, len(y0), Settings(rtol, atol, peek(call.hmax) or math.inf, MAY_BE_STIFF))
    times = real_entries(name, call.t)
    if not _in_order(times):
        raise domain_error(ValueError, "the times that odeint is given must rise throughout, or fall throughout")
    y = _array(equation.through(times, y0, [] if call.tcrit is None else real_entries(name, call.tcrit)))
    return (y, Report(message="Integration successful.")) if call.full_output else y


def _set_initial_value(plain: Any, solver: Any, y: Any, t: Any = 0.0) -> Any:
    """SciPy's part of the object sees only plain numbers."""
    plain(solver, peeked(y), peeked(t))
    if holds((y, t)):
        solver._y, solver.t = _array(real_entries("ode", y)), t
        if state.trace is not None:
            state.trace.stored.update({(id(solver), name): vars(solver) for name in ("_y", "t")})
    return solver


def _integrate(plain: Any, solver: Any, t: Any, step: bool = False, relax: bool = False) -> Any:
    from scipy.integrate import ode

    y, start, f, integrator = all_seen(solver._y), solver.t, callee(solver.f), solver._integrator
    if not holds((y, start, t, solver.f_params)):
        before = np.array(y)
        if _ran_on_plain_numbers(functools.partial(plain, solver, t, step, relax), solver, f):
            return solver._y
        y = before
    if step or relax or getattr(integrator, "solout", None) or type(solver).integrate is not ode.integrate:
        raise refusal("ode cannot be followed with `step`, `relax`, `solout` or complex numbers", "Use solve_ivp")
    methods = _methods(type(integrator).__name__)
    settings = Settings(integrator.rtol, integrator.atol, integrator.max_step or math.inf, methods)
    equation = Equation("ode", lambda t, y: f(t, _array(y), *solver.f_params), len(y), settings)
    end = equation.solved(start, as_array(t, float).item() if holds(t) else t, real_entries("ode", y))
    return _set_initial_value(ode.set_initial_value, solver, _array(end), t).y


def _ran_on_plain_numbers(run: Callable[[], Any], solver: Any, f: Callable[..., Any]) -> bool:
    """An exception that passed through these integrators would end the process, so they run on with a zero rate."""
    faults: list[BaseException | None] = []

    def shielded(function: Callable[..., Any], t: float, y: np.ndarray, *extra: Any) -> Any:
        if not faults:
            try:
                if not holds(result := all_seen(function(t, y, *extra))):
                    return result
                faults.append(None)
            except BaseException as error:  # It is raised again below.
                faults.append(error)
        return np.zeros_like(y) if function is f else 0

    integrator = solver._integrator
    own, solout = solver.f, getattr(integrator, "solout", None)
    solver.f, integrator.solout = functools.partial(shielded, f), solout and functools.partial(shielded, callee(solout))
    try:
        run()
    finally:
        solver.f, integrator.solout = own, solout
    if faults and faults[0] is not None:
        raise faults[0]
    return not faults


def _method(stand_in: Callable[..., Any]) -> Callable[..., Any]:
    return lambda plain, arguments, options: stand_in(plain, *arguments, **options)


def _complex_integrate(plain: Any, solver: Any, *arguments: Any, **options: Any) -> Any:
    own, solver.cf = solver.cf, callee(solver.cf)
    try:
        if holds(arguments) or not _ran_on_plain_numbers(
            lambda: plain(solver, *arguments, **options), solver, solver.f
        ):
            raise refusal("complex_ode cannot be followed", "Give solve_ivp the real and imaginary parts")
    finally:
        solver.cf = own
    return solver.y


CALLING_BACK["scipy.integrate.ode.set_initial_value"] = _method(_set_initial_value)
CALLING_BACK["scipy.integrate.ode.integrate"] = _method(_integrate)
CALLING_BACK["scipy.integrate.complex_ode.integrate"] = _method(_complex_integrate)
