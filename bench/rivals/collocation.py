"""One-phase continuous cases, stated for MAPTOR and YAPSS. Both run the case's own functions on CasADi's symbols."""

import inspect
from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from pantoja import Free

_QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0}


def _call(function, t, *arrays):
    """The entries of its result."""
    given = [np.fromiter(array, object, len(array)) for array in arrays]
    result = function(*given, **({"t": t} if "t" in inspect.signature(function).parameters else {}))
    return list(result) if isinstance(result, list | np.ndarray) else [result]


def _limits(pair, count):
    """NumPy reads None as NaN."""
    sides = np.array([np.broadcast_to(np.array(side, float), count) for side in pair or (None, None)])
    return np.where(np.isnan(sides), [[-np.inf], [np.inf]], sides)


def _listed(phase, name):
    """Equalities, which are all that these cases have."""
    given = phase.get(name, [])
    return given if isinstance(given, list) else [given]


def with_states(case):
    """With the rollout of u0 for a guess of the states where it has none, which is what pantoja starts from."""
    if case.states[0] is not None:
        return case
    (phase,), duration = case.phases, _duration(case.phases[0])[0]

    def rate(t, x):
        return _call(phase["rate"], t, x, _spread(case.u0[0], [t / duration])[:, 0])

    times = np.linspace(0, duration, 50)
    return replace(case, states=[solve_ivp(rate, (0, duration), phase["x0"], "LSODA", times).y.T])


def _spread(rows, places):
    rows = np.atleast_2d(rows)
    return np.array([np.interp(places, np.linspace(0, 1, len(rows)), column) for column in rows.T])


def _guess(case, places):
    """The states and the controls at these fractions of the time, with a row for each entry."""
    return _spread(case.states[0], places), _spread(case.u0[0], places)


def _duration(phase):
    duration = phase["duration"]
    return (
        (duration.guess, duration.lower or 0.0, duration.upper or 1e3)
        if isinstance(duration, Free)
        else (duration,) * 3
    )


def by_maptor(case, intervals, degree, tolerance):
    """The cost, or NaN where it fails."""
    import maptor

    (phase,), p = case.phases, np.atleast_2d(case.u0[0]).shape[1]
    guess, shortest, longest = _duration(phase)

    def pairs(name, count):
        sides = [
            [side if np.isfinite(side) else None for side in pair]
            for pair in _limits(phase.get(name), count).T.tolist()
        ]
        return [None if pair == [None, None] else tuple(pair) for pair in sides]

    problem = maptor.Problem(case.name)
    own = problem.set_phase(1)
    t = own.time(initial=0.0, final=guess if shortest == longest else (shortest, longest))
    starts = zip(map(float, phase["x0"]), pairs("state_bounds", len(phase["x0"])), strict=True)
    states = [own.state(f"x{k}", initial=start, boundary=pair) for k, (start, pair) in enumerate(starts)]
    u = [own.control(f"u{k}", boundary=pair) for k, pair in enumerate(pairs("bounds", p))]
    x, end = [state() for state in states], [state.final for state in states]
    own.dynamics(dict(zip(states, _call(phase["rate"], t(), x, u), strict=True)))
    cost = own.add_integral(_call(phase["running_cost"], t(), x, u)[0]) if "running_cost" in phase else 0.0
    problem.minimize(cost + (_call(phase["final_cost"], t.final, end)[0] if "final_cost" in phase else 0.0))
    for each in _listed(phase, "constraints"):
        own.path_constraints(*(a == b for a, b in zip(_call(each.function, t(), x, u), each.equals, strict=True)))
    for each in _listed(phase, "final_constraints"):
        own.event_constraints(*(a == b for a, b in zip(_call(each.function, t.final, end), each.equals, strict=True)))
    own.mesh([degree] * intervals, np.linspace(-1, 1, intervals + 1))
    parts = [_guess(case, (k + np.linspace(0, 1, degree + 1)) / intervals) for k in range(intervals)]
    own.guess(states=[part[0] for part in parts], controls=[part[1][:, :-1] for part in parts], terminal_time=guess)
    status = maptor.solve_adaptive(problem, error_tolerance=tolerance, nlp_options=_QUIET, show_summary=False).status
    return status["objective"] if status["success"] else np.nan


def by_yapss(case, fractions, points):
    """The cost, on intervals of these relative lengths."""
    import yapss

    (phase,), p = case.phases, np.atleast_2d(case.u0[0]).shape[1]
    paths, finals, q = _listed(phase, "constraints"), _listed(phase, "final_constraints"), len(phase["x0"])
    held, aims = ([value for each in listed for value in each.equals] for listed in (paths, finals))
    integrates = "running_cost" in phase
    problem = yapss.Problem(name=case.name, nx=[q], nu=[p], nq=[int(integrates)], nh=[len(held)], nd=len(aims))

    def continuous(arg):
        own = arg.phase[0]
        own.dynamics[:] = _call(phase["rate"], own.time, own.state, own.control)
        if integrates:
            own.integrand[:] = _call(phase["running_cost"], own.time, own.state, own.control)
        if held:
            own.path[:] = [value for each in paths for value in _call(each.function, own.time, own.state, own.control)]

    def objective(arg):
        own = arg.phase[0]
        final = _call(phase["final_cost"], own.final_time, own.final_state)[0] if "final_cost" in phase else 0.0
        arg.objective = final + own.integral[0] if integrates else final

    def discrete(arg):
        own = arg.phase[0]
        arg.discrete[:] = [value for each in finals for value in _call(each.function, own.final_time, own.final_state)]

    problem.functions.continuous, problem.functions.objective = continuous, objective
    if aims:
        problem.functions.discrete = discrete
        problem.bounds.discrete.lower = problem.bounds.discrete.upper = aims
    bounds, guess = problem.bounds.phase[0], problem.guess.phase[0]
    duration, bounds.final_time.lower, bounds.final_time.upper = _duration(phase)
    bounds.initial_time.lower = bounds.initial_time.upper = 0.0
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = np.array(phase["x0"], float)
    bounds.state.lower[:], bounds.state.upper[:] = _limits(phase.get("state_bounds"), q)
    bounds.control.lower[:], bounds.control.upper[:] = _limits(phase.get("bounds"), p)
    bounds.path.lower[:] = bounds.path.upper[:] = held
    guess.time = np.linspace(0.0, duration, 50)
    guess.state, guess.control = _guess(case, np.linspace(0.0, 1.0, 50))
    problem.mesh.phase[0].collocation_points = (points,) * len(fractions)
    problem.mesh.phase[0].fraction = tuple(np.divide(fractions, np.sum(fractions)))
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    problem.ipopt_options.print_level, problem.ipopt_options.sb = 0, "yes"
    return problem.solve().objective
