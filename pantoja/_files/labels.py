"""Finds the controls or states among a file's labels: by the model's names, or else by ours, such as u0, u1, ..."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

_UNIT = re.compile(r"(?<=\w)(?:\s*[(\[{/,].*|\s+in\s+\S+|\.\.\w.*)")  # R writes "thrust (N)" as thrust..N.
_NUMBER = r"[ _.]?[(\[{]?(\d+)[)\]}.]?"


class Wanted(NamedTuple):
    """What a file should hold, as far as the model says."""

    noun: str
    letter: str
    columns: int | None
    rows: int | None
    names: Sequence[str] | None
    uneven: bool = False  # whether a row may end in empty cells, which are read as NaN


def _unescaped(label: str) -> str:
    return label.removeprefix("'").strip()


def _folded(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().strip("'\" ")


def _letters(label: str) -> str:
    return re.sub(r"[\s_.$\\()\[\]{}-]+", "", _folded(label))


def _without_unit(label: str) -> str:
    """An index is no unit: f[0] and f[1] stay apart."""
    return _letters(_UNIT.sub(lambda found: "".join(re.findall(r"^[(\[]\d+[)\]]", found[0])), label))


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _unescaped, _folded, _letters, _without_unit)


class Match(NamedTuple):
    """For each entry, the place of its label. `fault` says why the labels name some entries and yet will not do."""

    places: list[int]
    fault: str = ""
    by_number: bool = False


def match(labels: Sequence[str], wanted: Wanted) -> Match | None:
    """None if the labels say nothing of the columns' order."""
    if list(labels) == [f"{wanted.letter}{j}" for j in range(len(labels))] and wanted.columns in (None, len(labels)):
        return Match(list(range(len(labels))), by_number=True)  # Our own file, whatever the model's names are.
    named, numbered = _by_name(labels, wanted.names, wanted.noun) if wanted.names else None, _by_number(labels, wanted)
    if named and named.fault and numbered and not numbered.fault and set(named.places) <= set(numbered.places):
        return numbered
    return named or numbered


def _by_name(labels: Sequence[str], names: Sequence[str], noun: str) -> Match | None:
    """The closest spellings are paired first, so that a control T is not taken for a time t."""
    places: dict[str, int] = {}
    for spell in _SPELLINGS:
        left = [name for name in names if name not in places]
        free = {j: spell(label) for j, label in enumerate(labels) if j not in places.values()}
        for name in left:
            found = [j for j, spelling in free.items() if spelling == spell(name) and spelling]
            if len(found) > 1 or (found and sum(spell(other) == spell(name) for other in left) > 1):
                return Match(found, f"it is not clear which of {_listed(labels)} is {name!r}; spell it so, once")
            if found:
                places[name] = found[0]
    if missing := [name for name in names if name not in places]:
        fault = f"the labels {_listed(labels)} lack {_listed(missing)}; the model's {noun}s are {_listed(names)}"
        return Match(list(places.values()), fault) if places else None
    return Match([places[name] for name in names])


def _by_number(labels: Sequence[str], wanted: Wanted) -> Match | None:
    noun, letter, count = wanted[:3]
    found = [re.fullmatch(rf"{letter}{_NUMBER}(?:\s*[(\[/].*|\.\w.*)?", _folded(label)) for label in labels]
    numbers = {j: int(each[1]) for j, each in enumerate(found) if each}
    if not numbers:
        alone = [j for j, label in enumerate(labels) if _without_unit(label) == letter]
        return Match(alone, by_number=True) if count == 1 == len(alone) else None
    places, first = sorted(numbers, key=numbers.__getitem__), min(numbers.values())
    # u1 may be the first control or the second, so a list from 1 must be seen to be whole.
    whole = len(places) >= (count or 1) if first == 0 else first == 1 and (count or max(2, len(places))) == len(places)
    if whole and sorted(numbers.values()) == list(range(first, first + len(places))):
        return Match(places, by_number=True)
    if list(numbers.values()) == sorted(set(numbers.values())) and (first or len(labels) != count or places[0] == 0):
        return None
    fault = f"the labels {_listed(labels)} do not number the {noun}s {letter}0, {letter}1, ..., once each"
    return Match(places, fault, True)


def mentions_out_of_order(text: str, wanted: Wanted) -> bool:
    """Whether a line that is no header still lists the columns, and in another order than the model's."""
    text = _folded(text)
    numbers = [int(number) for number in re.findall(rf"\b{wanted.letter}{_NUMBER}(?!\w)", text)]
    patterns = [r"[\W_]*".join(re.findall(r"[^\W_]+", _folded(name))) for name in wanted.names or ()]
    found = [re.search(rf"(?<![^\W_]){pattern}(?![^\W_])", text) for pattern in patterns]
    order = [each.start() for each in found if each] or list(dict.fromkeys(numbers))
    return order != sorted(order)


def _listed(labels: Sequence[str]) -> str:
    return f"{', '.join(map(repr, labels)):.300}"
