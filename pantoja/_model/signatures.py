"""How each of the user's functions takes its arguments."""

import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

_TIMES, _STATES, _CONTROLS = ("t", "_t", "time"), ("x", "y", "z", "state"), ("u", "control")


@dataclass(frozen=True)
class Function:
    """One of the user's functions, and how it takes the stage's number or data, and parameters."""

    name: str
    callable: Callable[..., Any]
    takes_stage: bool
    keyword: str | None
    optional: str | None = None  # a further argument with a default, which may have been meant for the data
    parameters: tuple[str, ...] = ()

    def place(self) -> str:
        function = self.callable
        while hasattr(function, "func"):
            function = function.func
        code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
        return "" if code is None else f" ({code.co_filename}, line {code.co_firstlineno})"


def further_arguments(
    name: str, function: Any, arguments: tuple[str, ...]
) -> tuple[list[str], list[inspect.Parameter]]:
    """What a function calls its leading `arguments`, and those that it has besides."""
    usage = f"{name}({', '.join(arguments)})"
    if not callable(function):
        raise TypeError(f"{name} must be a function, {usage}, but it is {function!r}")
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some built-in functions do not say what they take.
        return [], []
    every = list(signature.parameters.values())
    positional = [p for p in every if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if len(positional) < len(arguments) and not any(p.kind == p.VAR_POSITIONAL for p in every):
        raise _misfit(name, function, arguments)
    others = positional[len(arguments) :] + [p for p in every if p.kind == p.KEYWORD_ONLY]
    if arguments == ("x", "u"):
        refuse_time_first(name, [p.name for p in positional])
    return [p.name for p in positional[: len(arguments)]], others


def _misfit(name: str, function: Any, arguments: tuple[str, ...]) -> TypeError:
    return TypeError(
        f"{name} takes {inspect.signature(function)}, but is called as {name}({', '.join(arguments)}), with at most "
        "one more: the stage or its data. Any other argument must have a default, or an entry in `parameters`"
    )


def refuse_time_first(name: str, names: Sequence[str]) -> None:
    """SciPy's integrators put the time before the control. Such a function would run here, with another meaning."""
    first, second, third = [*map(str.lower, names), "", "", ""][:3]
    if (first in _TIMES and second in _STATES) or (second in _TIMES and third in _CONTROLS):
        raise TypeError(
            f"{name} takes ({', '.join(names)}), as for SciPy's integrators, but it is called as {name}(x, u). "
            "Put x and u first. A further argument gets the stage number or its data, and not the time"
        )


def inspected(name: str, function: Any, arguments: tuple[str, ...], parameters: Collection[str] = ()) -> Function:
    if inspect.isfunction(function) and not vars(function) and not function.__defaults__:
        # The usual cases need no signature, which takes a tenth of a short call's time.
        code = function.__code__
        names = code.co_varnames[: code.co_argcount]
        extras = sum(own not in parameters for own in names) - len(arguments)
        last = names[len(arguments) + extras :]
        if arguments == ("x", "u"):
            refuse_time_first(name, names)
        plain = not code.co_kwonlyargcount and not code.co_posonlyargcount
        if plain and extras in (0, 1) and all(own in parameters for own in last):
            return Function(name, function, bool(extras), None, None, last)
    leading, others = further_arguments(name, function, arguments)
    for own, role in zip(leading, arguments, strict=False):
        if own in parameters:
            what = "control" if role == "u" else "state"
            raise ValueError(f"parameter {own!r} has the name by which {name} takes the {what}; rename one of them")
    taken = [p for p in others if p.name in parameters]
    if any(p.kind == p.POSITIONAL_ONLY for p in taken):
        raise TypeError(f"{name} takes {inspect.signature(function)}, but parameters go by keyword; remove the /")
    rest = [p for p in others if p.name not in parameters]
    extra = [p for p in rest if p.default is p.empty]
    if len(extra) > 1:
        raise _misfit(name, function, arguments)
    by_keyword = extra and (extra[0].kind == extra[0].KEYWORD_ONLY or extra[0] is not others[0])
    keyword, optional = extra[0].name if by_keyword else None, rest[0].name if rest and not extra else None
    return Function(name, function, bool(extra), keyword, optional, tuple(p.name for p in taken))
