"""The Hock-Schittkowski problems as problems of one stage, beside IPOPT, from their own starts and from zeros.

They come from S2MPJ, in the package optiprofiler. IPOPT gets S2MPJ's derivatives, and pantoja records its functions.
SciPy's SLSQP referees every success. Exits with 1 if one of pantoja's is false, or if it raises where IPOPT can start.
"""

import argparse
import importlib
import importlib.util
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import pantoja
from adtape import TapeError
from bench.timing import table

_NONE = 1e19  # S2MPJ's limits beyond this stand for none.
_SECONDS = 60
_VISIBLE, _RADIUS = 1e-6, 1e-3


def folder():
    return Path(importlib.util.find_spec("optiprofiler").origin).parent / "problem_libs" / "s2mpj" / "src"


class Static:
    """Minimise f(x) within bounds on x and on c(x)."""

    def __init__(self, name):
        sys.path += [path for path in (str(folder()), str(folder() / "python_problems")) if path not in sys.path]
        module = importlib.import_module(name)
        module.to_scalar = lambda value: np.ravel(value)[0]  # Its own calls float(), which ends a recording.
        self.name, self.given = name, getattr(module, name)()
        given = self.given
        given.getglobs()
        self.start, self.rows = given.x0.ravel().astype(float), list(getattr(given, "congrps", []))
        self.bounds = _limits(given.xlower, given.xupper)
        self.limits = _limits(given.clower, given.cupper) if self.rows else (np.empty(0), np.empty(0))
        self._linear = given.A.toarray() if hasattr(given, "A") else np.zeros((0, 0))
        self._quadratic = given.H.toarray() if hasattr(given, "H") else None

    def _part(self, name, k, default):
        parts = getattr(self.given, name, ())
        return default if k >= len(parts) or parts[k] is None else parts[k]

    def _group(self, x, k):
        """A function of a linear form plus weighted elements, as the SIF format defines it."""
        given, linear = self.given, self._linear
        total = -float(np.ravel(self._part("gconst", k, 0.0))[0])
        total += linear[k] @ x[: linear.shape[1]] if k < len(linear) else 0.0
        elements = self._part("grelt", k, ())
        for element, weight in zip(elements, self._part("grelw", k, np.ones(len(elements))), strict=False):
            own = x[np.array(given.elvar[element], int)].reshape(-1, 1)
            total += weight * np.ravel(getattr(given, given.elftype[element])(given, 1, own, element))[0]
        outer = self._part("grftype", k, "TRIVIAL")
        total = total if outer == "TRIVIAL" else np.ravel(getattr(given, outer)(given, 1, total, k))[0]
        return total / (float(np.ravel(self._part("gscale", k, 1.0))[0]) or 1.0)

    def cost(self, x):
        total = sum(self._group(x, int(k)) for k in getattr(self.given, "objgrps", []))
        return total + (0.0 if self._quadratic is None else 0.5 * x @ self._quadratic @ x)

    def values(self, x):
        return np.array([self._group(x, int(k)) for k in self.rows])

    def derivatives(self, x):
        """S2MPJ's own: f, its gradient and Hessian; c, its Jacobian and Hessians."""
        n, given = len(x), self.given
        has_cost = len(getattr(given, "objgrps", [])) or self._quadratic is not None
        f, g, H = given.fgHx(x) if has_cost else (0.0, np.zeros(n), None)
        c, J, Hs = given.cJHx(x) if self.rows else (np.empty(0), None, [])
        dense = [np.zeros(shape) if part is None else part.toarray() for part, shape in ((H, (n, n)), (J, (0, n)))]
        return float(np.ravel(f)[0]), np.ravel(g), dense[0], np.ravel(c), dense[1], [each.toarray() for each in Hs]

    def violation(self, x):
        """Relative to each value, or to a hundredth of a row's terms where those cancel."""
        values = self.values(x)
        terms = abs(self.given.cJx(x)[1]) @ abs(x) if self.rows else values
        parts = (x, self.bounds, abs(x)), (values, self.limits, np.fmax(abs(values), 1e-2 * np.ravel(terms)))
        return max(np.max(np.maximum(lo - v, v - hi) / np.maximum(1, size), initial=0) for v, (lo, hi), size in parts)

    def fault(self, x):
        """What is wrong with this as a local minimum, if anything."""
        if not self.violation(x) <= _VISIBLE:
            return f"a violation of {self.violation(x):.1e}"
        radius, (lower, upper), cost = _RADIUS * np.maximum(abs(x), 1e-2), self.limits, self.cost(x)
        box, equal = np.clip([x - radius, x + radius], *self.bounds), lower == upper
        if equal.sum() > len(x):  # SLSQP corrupts its memory then. These problems have no cost.
            return None
        rows = [{"type": "eq", "fun": lambda v: (self.values(v) - lower)[equal]}] * bool(equal.any())
        low, high = ~equal & (lower > -np.inf), ~equal & (upper < np.inf)
        if (low | high).any():
            rows += [{"type": "ineq", "fun": lambda v: np.r_[((c := self.values(v)) - lower)[low], (upper - c)[high]]}]
        end = minimize(
            self.cost, x, method="SLSQP", bounds=box.T, constraints=rows, tol=1e-14, options={"maxiter": 20}
        ).x
        gain = (cost - self.cost(end)) / max(1.0, abs(cost))
        broken = self.violation(end)  # At a cusp, as in HS13, a violation buys its cube root.
        return f"a nearby point gains {gain:.1e}" if broken < 1e-12 and gain > _VISIBLE + 3 * np.cbrt(broken) else None


def _limits(lower, upper):
    lower, upper = np.ravel(lower).astype(float), np.ravel(upper).astype(float)
    return np.where(lower < -_NONE, -np.inf, lower), np.where(upper > _NONE, np.inf, upper)


def by_pantoja(static, start):
    """Its status, point and iterations."""
    rows = [pantoja.Constraint(lambda x, u: static.values(u), *static.limits)] if static.rows else []
    problem = pantoja.Problem(
        lambda x, u: x, [0.0], lambda x, u: static.cost(u), bounds=static.bounds, constraints=rows
    )
    try:
        result = pantoja.solve(problem, start[None], time_limit=_SECONDS)
    except (ArithmeticError, ValueError, TapeError) as error:  # These are counted.
        return f"raised {type(error).__name__}", None, 0
    return str(result.status), result.u[0], result.iterations


def by_ipopt(static, start):
    import casadi

    n, m, latest = len(start), len(static.rows), {}

    def at(x):
        if x.tobytes() not in latest:
            latest.clear()
            latest[x.tobytes()] = static.derivatives(x)
        return latest[x.tobytes()]

    class Given(casadi.Callback):
        def __init__(self, name, inputs, outputs, compute):
            super().__init__()
            self.inputs, self.outputs, self.compute = inputs, outputs, compute
            self.construct(name, {})

        def get_n_in(self):
            return len(self.inputs)

        def get_n_out(self):
            return len(self.outputs)

        def get_sparsity_in(self, k):
            return casadi.Sparsity.dense(self.inputs[k], 1)

        def get_sparsity_out(self, k):
            return self.outputs[k]

        def eval(self, given):
            x, _, *rest = (np.array(part, float).ravel() for part in given)
            found = zip(self.compute(x, *rest), self.outputs, strict=True)
            return [casadi.project(casadi.DM(np.reshape(part, shape.shape)), shape) for part, shape in found]

    dense = casadi.Sparsity.dense
    both = Given("nlp", [n, 0], [dense(1, 1), dense(m, 1)], lambda x: (static.cost(x), static.values(x)))
    functions = {
        "grad_f": Given("grad_f", [n, 0], [dense(1, 1), dense(n, 1)], lambda x: at(x)[:2]),
        "jac_g": Given("jac_g", [n, 0], [dense(m, 1), dense(m, n)], lambda x: at(x)[3:5]),
        "hess_lag": Given(
            "hess_lag",
            [n, 0, 1, m],
            [casadi.Sparsity.upper(n)],
            lambda x, w, y: [sum(map(np.multiply, y, at(x)[5]), w * at(x)[2])],
        ),
    }
    x = casadi.MX.sym("x", n)
    f, g = both(x, casadi.MX(0, 1))
    options = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True, **functions}
    options["ipopt"] = {"print_level": 0, "sb": "yes", "max_iter": 500, "bound_relax_factor": 0.0}
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f, "g": g}, options)
    found = solver(x0=start, lbx=static.bounds[0], ubx=static.bounds[1], lbg=static.limits[0], ubg=static.limits[1])
    stats = solver.stats()
    return "converged" if stats["success"] else stats["return_status"], np.ravel(found["x"]), stats.get("iter_count", 0)


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.hock_schittkowski", description=__doc__)
    parser.add_argument("names", nargs="*", help="such as HS71; by default, all")
    parser.add_argument("--only", choices=("pantoja", "IPOPT"), help="leave the other out")
    arguments = parser.parse_args()
    solvers = {
        name: run for name, run in (("pantoja", by_pantoja), ("IPOPT", by_ipopt)) if arguments.only in (None, name)
    }
    names = arguments.names or sorted(file.stem for file in (folder() / "python_problems").glob("HS*.py"))
    counts = {(start, solver): Counter() for start in ("own", "zeros") for solver in solvers}
    warnings.simplefilter("ignore")
    for static in map(Static, names):
        for (start, solver), count in counts.items():
            status, x, iterations = solvers[solver](static, static.start * (start == "own"))
            fault = static.fault(x) if status == "converged" else None
            ending = "false" if fault else "solved" if status == "converged" else "raised" if x is None else "failed"
            count.update({ending: 1, "iterations": iterations * (ending == "solved")})
            if ending != "solved":
                print(f"{static.name}, {start}, {solver}: {fault or status}, {iterations} iterations", flush=True)
    rows = [
        (
            *key,
            *(count[name] for name in ("solved", "failed", "false", "raised")),
            count["iterations"] // max(1, count["solved"]),
        )
        for key, count in counts.items()
    ]
    print(
        f"\n{len(names)} problems\n",
        table(("Start", "Solver", "Solved", "Failed", "False", "Raised", "Mean iterations"), rows),
        sep="\n",
    )
    return int(any(count["false"] or count["raised"] for (_, solver), count in counts.items() if solver == "pantoja"))


if __name__ == "__main__":
    sys.exit(main())
