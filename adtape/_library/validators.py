"""pydantic's compiled validators and serialisers, so that a model may keep tape values in its classes.

A validator is rebuilt from its own schema. In the copy, a number is checked by its plain value and then passed on as
it came, with a guard for each limit; and the user's validators are redirected as calls are.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from .._following import COMPILED_METHODS, callee
from .._recording import (
    COMPLEX,
    FRACTIONAL,
    REAL,
    Array,
    Followed,
    as_complex,
    is_active,
    kind_of,
    peek,
    refusal,
    retyped,
    scalars,
    seen,
)

_LIMITS = ("ge", "gt", "le", "lt")
_TAKES: dict[str, Callable[[int], Any]] = {  # whether a field keeps a number of some kind as it is
    "float": lambda kind: not kind & COMPLEX,
    "complex": lambda kind: True,
    "int": lambda kind: not kind & FRACTIONAL,
    "bool": lambda kind: not kind & REAL,
}
_NOT_SCHEMAS = ("metadata", "serialization", "default", "config", "expected")


def _number(schema: dict[str, Any], given: Any, validate: Callable[[Any], Any]) -> Any:
    number = seen(given)
    number = number[()] if type(number) is Array and not number.ndim else number
    if not isinstance(number, Followed):
        return validate(given)
    if not _TAKES[schema["type"]](number.kind) or "multiple_of" in schema:
        if is_active(number):
            validate(peek(number))  # A union goes on to its next type if this fails.
            raise refusal(
                "a value that depends on the inputs passed a field's test for exact values", "Round it yourself"
            )
        return validate(number.pin())
    for limit in _LIMITS:
        if schema.get(limit) is not None:
            bool(getattr(operator, limit)(number, schema[limit]))
    if not schema.get("allow_inf_nan", True):
        bool(scalars.isfinite(number))
    checked = validate(peek(number))
    return as_complex(number) if schema["type"] == "complex" else retyped(number, kind_of(checked))


def _redirected(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    return callee(function)(*arguments, **options)


def _after_init(name: str, instance: Any, info: Any) -> Any:
    callee(getattr(instance, name))(info.context)
    return instance


def _wrapped(schema: dict[str, Any], kind: str, signature: str, function: Callable[..., Any]) -> dict[str, Any]:
    reference = {"ref": schema.pop("ref")} if "ref" in schema else {}
    return {"type": kind, "function": {"type": signature, "function": function}, "schema": schema, **reference}


def _rebuilt(schema: Any) -> Any:
    if type(schema) in (list, tuple):
        return type(schema)(map(_rebuilt, schema))
    if type(schema) is not dict:
        return schema
    kind = schema.get("type")
    is_schema = isinstance(kind, str)  # and not a table of fields, which may have any names
    copy = {key: part if is_schema and key in _NOT_SCHEMAS else _rebuilt(part) for key, part in schema.items()}
    if kind in ("no-info", "with-info", "call"):
        copy["function"] = functools.partial(_redirected, schema["function"])
    elif kind == "model" and schema.get("post_init"):
        return _wrapped(copy, "function-after", "with-info", functools.partial(_after_init, copy.pop("post_init")))
    elif is_schema and kind in _TAKES:
        return _wrapped(copy, "function-wrap", "no-info", functools.partial(_number, schema))
    return copy


@functools.lru_cache(maxsize=256)
def _following(validator: Any) -> Any:
    make, (schema, config, *_) = validator.__reduce__()
    # Later versions would take each class's own validator in place of building one.
    afresh = {"_use_prebuilt": False} if "_use_prebuilt" in (make.__text_signature__ or "") else {}
    return make(_rebuilt(schema), config, **afresh)


def _validate(method: Any, *arguments: Any, **options: Any) -> Any:
    return getattr(_following(method.__self__), method.__name__)(*arguments, **options)


def _dump(method: Any, *arguments: Any, **options: Any) -> Any:
    """A tape value is passed on as it is, with a warning that it is no float."""
    return method(*arguments, **{**options, "warnings": False})


COMPILED_METHODS.update(
    {
        "SchemaValidator.validate_python": _validate,
        "SchemaValidator.validate_assignment": _validate,
        "SchemaSerializer.to_python": _dump,
    }
)
