"""Opens pickles of version 0, which name the modules that each class was then in.

Each of those modules is a stand-in here, which gives the present class under its former name.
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
    "pantoja._certificate": "pantoja._certificates.certificate",
    "pantoja._errors": "pantoja._common.errors",
    "pantoja._plan": "pantoja._horizon.plan",
    "pantoja._problem": "pantoja._model.problem",
    "pantoja._result": "pantoja._results",
    "pantoja._result_file": "pantoja._results.stored",
    "pantoja._solved": "pantoja._results.solved",
    "pantoja._source": "pantoja._model.source",
    "pantoja._stats": "pantoja._horizon.stats",
}
_RENAMED = {"_from_table": "primitive_named", "_Stored": "Stored"}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that look through all modules must not set off imports.
            raise AttributeError(name)
        return getattr(import_module(_MOVED[self.__name__]), _RENAMED.get(name, name))


def install() -> None:
    for name in _MOVED:
        sys.modules.setdefault(name, _FormerModule(name))
