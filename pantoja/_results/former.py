"""Opens pickles that name private classes: those of results of version 0, and of controllers of version 1."""

import io
import pickle
from functools import cache
from typing import Any

from .plain_data import built
from .result import result_from

# The fields, in order, of those that were named tuples.
_TUPLES = {"tapes": "implicit paths guests", "key": "program q p final implicit apart"}
_OF_CONTROLLERS = {
    ("pantoja._common.arguments", "Controls"): "controls",
    ("pantoja._model.data", "StageData"): "data",
    ("pantoja._model.paths", "Tapes"): "tapes",
    ("pantoja._stage.structure", "Key"): "key",
    ("pantoja._transcription.opening", "Guess"): "guess",
}


@cache
def former_class(name: str) -> type:
    """An instance turns into today's object of that kind, once it has its stored fields."""

    class Former:
        def __new__(cls, *parts: Any) -> Any:
            if name in _TUPLES:
                return built(name, dict(zip(_TUPLES[name].split(), parts, strict=False)), 1)
            return object.__new__(cls)

        def __setstate__(self, fields: dict[str, Any]) -> None:
            thing: Any = result_from(fields) if name == "result" else built(name, fields, 1)
            vars(self).update(vars(thing))
            self.__class__ = type(thing)

    return Former


class _ControllerUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        kind = _OF_CONTROLLERS.get((module, name))
        return super().find_class(module, name) if kind is None else former_class(kind)


def controller_of_version_1(stored: bytes) -> dict[str, Any]:
    """Its fields as they are stored today, but that its warm start keeps the order of that version's tables."""
    limits, shift, arguments, plan, age, has_moved, snapshot = _ControllerUnpickler(io.BytesIO(stored)).load()
    names = "tol", "max_iterations", "time_limit", "callback", "problem", "guess", "memory", "schedule", "engine"
    fields = dict(zip((*names, "verbose"), (*limits, *arguments), strict=True))
    fields |= dict(zip(("x0", "data", "parameters"), snapshot["inputs"], strict=False))
    warm = plan and {
        "tables": (plan["point"], plan["slacks"], plan["elastics"]),
        **{name: plan[name] for name in ("costates", "barrier")},
        **{"scale": plan["sizes"], "first_scale": 1e6 * plan["least"], "least_scale": plan["least"]},
        **{"cost_scale": plan["unit"], "first_cost_scale": plan["unit"]},
    }
    return fields | {"shift": shift, "warm_start": warm, "age": age, "has_moved": has_moved, "tapes": snapshot["tapes"]}
