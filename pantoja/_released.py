"""Keeps the modules that stored pickles name, although their code has moved.

Each is a stand-in here, which gives the present class under its former name.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# A former module, and where its names are now.
_MOVED = {
    "adtape._errors": "adtape._recording.errors",
    "adtape._primitive": "adtape._calculus.primitive",
    "adtape._program": "adtape._calculus.program",
    "pantoja._arguments": "pantoja._common.arguments",
    "pantoja._certificate": "pantoja._analysis",
    "pantoja._certificates.certificate": "pantoja._analysis",
    "pantoja._answers.sensitivity": "pantoja._analysis",
    "pantoja._errors": "pantoja._common.errors",
    "pantoja._plan": "pantoja._horizon.plan",
    "pantoja._problem": "pantoja._model.problem",
    "pantoja._result": "pantoja._results",
    "pantoja._result_file": "pantoja._results.stored",
    "pantoja._solved": "pantoja._results.solved",
    "pantoja._source": "pantoja._model.source",
    "pantoja._stats": "pantoja._horizon.stats",
}
_RENAMED = {"_from_table": "primitive_named"}
# Private classes, whose attributes are read by the schema of their kind.
_KINDS = {
    "Controls": "controls",
    "Planner": "planner",
    "Result": "result",
    "SolvedModel": "solved",
    "_Stored": "stored",
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that look through all modules must not set off imports.
            raise AttributeError(name)
        if name in _KINDS:
            return import_module("pantoja._results").former_class(_KINDS[name])
        return getattr(import_module(_MOVED[self.__name__]), _RENAMED.get(name, name))


def install() -> None:
    for name in _MOVED:
        sys.modules.setdefault(name, _FormerModule(name))
