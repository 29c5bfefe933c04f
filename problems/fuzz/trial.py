"""One problem, solved and certified before the referee."""

import numpy as np

import pantoja

from .cases import Case, case_of
from .referee import fault_of_answer, fault_of_certificate


def trial(seed: int, engine: str = "auto") -> tuple[str, list[str]]:
    return trial_of(case_of(seed), f"seed {seed}", engine)


def trial_of(case: Case, name: str, engine: str = "auto") -> tuple[str, list[str]]:
    """How the solve ended, and all that was wrong."""
    problem, u0 = case.problem(), case.v0 * case.units[1]
    with np.errstate(all="ignore"):
        result = pantoja.solve(problem, u0, method=case.method, engine=engine)
        faults = {
            "the success": fault_of_answer(case, result) if result.success else None,
            "the answer's certificate": fault_of_certificate(case, result.u, result.certificate),
            "the start's certificate": fault_of_certificate(case, u0, pantoja.certify(problem, u0, engine=engine)),
        }
    return str(result.status), [f"{name}, {what}: {fault}" for what, fault in faults.items() if fault]
