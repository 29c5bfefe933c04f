"""Calls one of the user's functions with the arguments that it names, on floats or on tape values."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from adtape import wrap
from adtape._recording import flatten

from .._model import Function, WrongResult

TIME = "t"


class Call:
    """`roles` such as ("x", "u") name the arrays, which go in order to the arguments other than t and parameters.

    A function may leave out the last of them, if that is `optional` or if its other arguments have their roles' names.
    """

    def __init__(
        self, name: str, function: Any, roles: tuple[str, ...], parameters: Collection[str], optional: bool = False
    ) -> None:
        self.name, self._function, self._wrapped = name, function, wrap(function)
        self.length: int | None = None  # of its result, once that is known
        self._positional: list[int | str] = []  # the number of a role, or a name
        self._keywords: dict[str, int | str] = {}
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except ValueError:  # Some built-in functions do not say what they take.
            arguments = [inspect.Parameter("arguments", inspect.Parameter.VAR_POSITIONAL)]
        self._bind(arguments, roles, {TIME, *parameters}, optional)
        self.names = {source for source in (*self._positional, *self._keywords.values()) if isinstance(source, str)}

    def _bind(
        self, arguments: list[inspect.Parameter], roles: tuple[str, ...], known: set[str], optional: bool
    ) -> None:
        taken: list[str] = []
        skipped = False
        for argument in arguments:
            required, by_keyword = argument.default is argument.empty, argument.kind == argument.KEYWORD_ONLY
            if argument.kind == argument.VAR_POSITIONAL:
                self._positional += range(len(taken), len(roles))
                taken += roles[len(taken) :]
            if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
                continue
            # With no controls, the 2.0 in rate(t, x, k=2.0) must not give way to an empty u.
            keeps_default = optional and len(taken) == len(roles) - 1 and not required and argument.name != roles[-1]
            source: int | str = argument.name
            if argument.name not in known:
                if len(taken) == len(roles) or by_keyword or keeps_default:
                    if required:
                        raise self._misfit(roles, f"its argument {argument.name!r} is none of those")
                    skipped = True
                    continue
                source = len(taken)
                taken.append(argument.name)
            if skipped or by_keyword:
                self._keywords[argument.name] = source
            else:
                self._positional.append(source)
        if len(taken) < len(roles) - optional and tuple(taken) != roles[: len(taken)]:
            raise self._misfit(roles, f"it has no argument for {roles[-1]}")
        if any(own != role and own in roles for own, role in zip(taken, roles, strict=False)):
            raise self._misfit(roles, f"it takes them as ({', '.join(taken)})")

    def _misfit(self, roles: tuple[str, ...], why: str) -> TypeError:
        offered = f"{' and then '.join(roles)}, with t and any parameter that it names" if roles else "parameters alone"
        return TypeError(f"{self.name} is given {offered}, but {why}{self.place()}")

    def place(self) -> str:
        return Function(self.name, self._function, False, None).place()

    def __call__(self, arrays: tuple[Any, ...], named: Mapping[str, Any]) -> list[Any]:
        """The entries of its result. It gets copies, as a model may write into its arguments."""

        def value(source: int | str) -> Any:
            given = arrays[source] if isinstance(source, int) else named[source]
            return given.copy() if isinstance(given, np.ndarray) else given

        keywords = {name: value(source) for name, source in self._keywords.items()}
        result = self._wrapped(*map(value, self._positional), **keywords)
        try:
            values, shape = flatten(result)
        except TypeError:
            hint = "; is a return statement missing?" if result is None else ""
            raise WrongResult(
                f"{self.name} returned {result!r:.200}, and not real numbers{self.place()}{hint}"
            ) from None
        if values and sum(length != 1 for length in shape) > 1:
            raise WrongResult(f"{self.name} returned shape {shape}, and not a vector{self.place()}")
        if self.length not in (None, len(values)):
            raise WrongResult(
                f"{self.name} returned {len(values)} values, where it returned {self.length} at the start of the solve"
                f"{self.place()}. Its length must not change within a phase"
            )
        return values
