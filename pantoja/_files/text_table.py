"""Read a table of numbers from text, as people and spreadsheets save it, or say why it cannot be read safely.

The steps: decode, set comments aside, find the delimiter, part the header from the data, pick the columns by name
or else take out index columns, and convert what is left. Every line after the first row of data is data, a comment or
blank.
"""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .errors import TableError
from .labels import Match, Wanted, match, mentions_out_of_order

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][+-]?\d+)?", re.I | re.A)
_MISSING = r"[+-]?(?:nan|inf|infinity)|n/?a|null|none|-{1,3}|\?+"
_SHEET_ERROR = r"#(?:N/?[AV]|[A-Z/0]+[!?]|##+(?=\"?\s*[,;\t]\s*\"?[-+.]?\d))"  # ### is a cell too narrow for its number
# A cell like this was meant as a value, so its row must not pass for a header or a title.
_ATTEMPT = re.compile(rf"\W{{0,2}}\d.*|.?\d*[.,]\d+(?:e[+-]?\d+)?|{_MISSING}|{_SHEET_ERROR}", re.I)
_COMMENT = re.compile(rf'"?(?!{_SHEET_ERROR})(?:#|%|//|```)+')
_REMARK = re.compile(r"(?<=[\d\s\"])\s+#\s.*")
_QUOTED_CELL = re.compile(r'(?<![^,;\t\n])"(?:[^"]|"")*+"(?![^,;\t\n])')
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WORD = re.compile(r'"[^"]*"|\S+(?:\s[(\[][^)\]]*[)\]])?')
_UNIT = r"(?:\s*[(\[/].*|[ _](?:in )?(?:[mµun]?s|secs?|seconds|min|h))?"
_COUNTER = re.compile(r"[ikn#]|idx|index|id|no\.?|nr\.?|row|(?:stage|step|sample)(?:[ _]?(?:no\.?|number|index))?")
_CLOCK = re.compile(rf"(?:t|times?|time[ _]?(?:stamp|step)|date(?:[ _]?time)?|zeit|temps|tiempo){_UNIT}")
_DIMENSIONLESS = re.compile(r"[(\[]?(?:[-\u2014]+|1 ?/ ?[^\W\d].*)[)\]]?|[(\[]1[)\]]")  # units that look like values
_MOST_TITLES = 200  # lines
_UNNAMED = re.compile(r"|unnamed: \d+")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": ""})


class _Row(NamedTuple):
    number: int
    cells: list[str]
    padding: int = 0  # empty cells after the last

    def fills(self, width: int) -> bool:
        return len(self.cells) <= width <= len(self.cells) + self.padding


def read_table(content: bytes, wanted: Wanted) -> tuple[np.ndarray, list[str]]:
    """The values, and notes that the user should see. The expected shape only breaks ties."""
    noun, _, columns, _, names, uneven = wanted
    lines, comments = _lines(_decode(content))
    delimiter = _delimiter(lines, columns)
    table = [row for number, text in lines.items() if (row := _split(number, text, delimiter)).cells]
    first = next((i for i, row in enumerate(table) if _is_data(row.cells)), len(table))
    end = table[first].number if first < len(table) else _MOST_TITLES
    if uneven and first < len(table):
        return _uneven(table[first:], delimiter), []
    titles = {number: text for number, text in sorted((lines | comments).items()) if number < end}
    if found := _naming_header(titles, table, delimiter, wanted):
        return _convert(_rows_under(*found, table, wanted), found[1].places, delimiter), []
    for number, text in titles.items():
        if first < len(table) and mentions_out_of_order(text, wanted):
            cause = f"it lists the {noun}s in another order than the model's, but does not label each column"
            raise TableError(f"{cause}; put a header above the data, with the data's delimiter", number)
    u, header, notes = _by_position(table[:first], table[first:], comments, delimiter, wanted)
    if names and any(re.search(r"[^\W\d]", label) for label in header):
        notes.append(f"the header has none of the names {list(names)}, so the columns were read in that order")
    return u, notes


def _uneven(data: list[_Row], delimiter: str) -> np.ndarray:
    width = len(data[0].cells) + data[0].padding
    for row in data:
        if len(row.cells) + row.padding != width:
            raise TableError(
                f"it has {len(row.cells) + row.padding} cell(s), but the first row has {width}", row.number
            )
    filled = [_Row(number, cells + ["0"] * padding) for number, cells, padding in data]
    is_present = np.arange(width) < np.array([[len(row.cells)] for row in data])
    return np.where(is_present, _convert(filled, list(range(width)), delimiter), np.nan)


def _by_position(
    above: list[_Row], data: list[_Row], comments: dict[int, str], delimiter: str, wanted: Wanted
) -> tuple[np.ndarray, list[str], list[str]]:
    """Every column that is no index, the labels of those, and notes."""
    noun, _, columns, rows = wanted[:4]
    if not data:
        _refuse_damage(above, None)
        raise TableError("there are no rows of numbers")

    notes = []
    if not above and _has_numbered_header(data, rows, noun):
        above, data = data[:1], data[1:]
        notes.append(f"row {above[0].number}: read as column labels, since the model needs only the rows after it")
        names = None
    else:
        if above and len(data[0].cells) == 1 and rows != len(data):
            notes += _doubts(above[-1])
        names = _header([row for row in above if any(row.cells)], data, delimiter)
    if not above and (comment := comments.get(data[0].number - 1)):
        names = _commented_header(_split(0, comment, delimiter).cells, data, columns)

    width = len(names or data[0].cells)
    for number, cells, _ in data:
        if len(cells) != width:
            model = "the header" if names else f"row {data[0].number}"
            raise TableError(f"it has {len(cells)} value(s), but {model} has {width}", number)
    kept = _control_columns(names, data, columns)
    return _convert(data, kept, delimiter), [names[j] for j in kept] if names else [], notes


def _naming_header(
    titles: dict[int, str], table: list[_Row], delimiter: str, wanted: Wanted
) -> tuple[_Row, Match] | None:
    """The last line above the data that labels each column and names the controls. It may be a comment."""
    numeric = [row for row in table[: len(titles) + 3] if any(map(_NUMBER.fullmatch, row.cells))]
    best: tuple[_Row, Match] | None = None
    for number, text in titles.items():
        below = [row for row in numeric if row.number > number]
        if not below or (best and not best[1].fault and any(best[0].number < row.number <= number for row in numeric)):
            break
        for header, prose in _readings(number, text, delimiter, below):
            found = match(header.cells, wanted)
            spare = [label for j, label in enumerate(header.cells) if not found or j not in found.places]
            if found is None:
                if not prose and any(_is_index_name(label) and label not in ("N", "K", "T") for label in spare):
                    best = None  # This is a header and no row of units, so what came before was a title.
            elif not prose or found.by_number or all(map(_is_index_name, spare)):
                best = (header, found) if best is None or best[1].fault or not found.fault else best
                break
    if best and best[1].fault:
        raise TableError(best[1].fault, best[0].number)
    return best


def _readings(number: int, text: str, delimiter: str, below: list[_Row]) -> Iterator[tuple[_Row, bool]]:
    """The ways to split a line into a label for each column, each with whether it may be mere words.

    numpy.savetxt writes a header as it is given, which may be with another delimiter than the data's.
    """
    for mark in dict.fromkeys([delimiter, ",", ";", "\t", " "]):
        cells = _split(number, text, mark).cells
        if mark == " " and len(cells) > 1 and any(cell.endswith((",", ";")) for cell in cells):
            continue
        if cells and below[0].fills(len(cells)):
            yield _Row(number, cells), mark == " " != delimiter
        elif cells and _lacks_index_name(cells, below):
            yield _Row(number, ["", *cells]), mark == " " != delimiter


def _rows_under(header: _Row, found: Match, table: list[_Row], wanted: Wanted) -> list[_Row]:
    """The rows of data, each as wide as the header. Columns other than the controls may hold anything."""
    width, labels, names = len(header.cells), header.cells, list(wanted.names or ())
    _refuse_numbers_above([row for row in table if row.number < header.number], width)
    below = [row for row in table if row.number > header.number]
    first = next(i for i, row in enumerate(below) if any(map(_NUMBER.fullmatch, row.cells)))
    for i, (number, cells, _) in enumerate(below[:first]):
        for j, cell in enumerate(cells):
            if _ATTEMPT.fullmatch(cell) and not (i == 0 and _DIMENSIONLESS.fullmatch(cell)):
                _check_number(cell, j, number)
    for row in below[first:]:
        if not row.fills(width):
            raise TableError(f"it has {len(row.cells)} value(s), but the header has {width}", row.number)
    data = [_Row(number, cells + [""] * (width - len(cells))) for number, cells, _ in below[first:]]
    spare = [j for j in range(width) if j not in found.places]
    others = [j for j in spare if not _is_index_name(labels[j]) and not _UNNAMED.fullmatch(labels[j].lower())]
    for j in spare:
        # Further on, one letter is as likely to name a state.
        likely = len(labels[j]) > 1 or (j == 0 and not labels[j].isupper())
        if j not in others and likely and _NUMBER.fullmatch(data[0].cells[j]):
            _check_index(data, j, labels[j])
    for j in found.places:
        if others and _is_index_name(labels[j]) and labels[j] not in names and _rises(data, j):
            cause = f"column {j + 1} ({labels[j]}) may be an index or a {wanted.noun}; spell the names as {names}"
            raise TableError(cause, header.number)
    # States have one row more than controls.
    if others and wanted.rows in (None, len(data) - 1) and len(data) > 1:
        last = data[-1].cells
        if all(last[j].lower() in ("", "nan", "na") for j in found.places) and any(last[j] for j in others):
            data.pop()
    return data


def _rises(data: list[_Row], column: int) -> bool:
    return all(a < b for a, b in pairwise(_float(r.cells[column]) for r in data if _NUMBER.fullmatch(r.cells[column])))


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:200].count(0) > len(content[:200]) // 3:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise TableError(f"the {encoding} text is damaged at byte {error.start}") from None
        # Code pages agree on digits and signs, so the choice can only misspell a title or a name.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.translate(_TYPOGRAPHY).removesuffix("\x1a")


def _lines(text: str) -> tuple[dict[int, str], dict[int, str]]:
    """The lines with content, and the text of the comments, each by row number."""
    lines, comments, breaks = {}, {}, 0
    # A spreadsheet's cell may hold several lines.
    text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\x1f"), re.sub(r"\r*\n|\r", "\n", text))
    for count, line in enumerate(text.split("\n"), 1):
        number, breaks, line = count + breaks, breaks + line.count("\x1f"), line.replace("\x1f", " ")
        bare = line.strip()
        if "\0" in line:
            raise TableError("it holds binary data; the formats read are .csv, .txt, .npy and .npz", number)
        if mark := _COMMENT.match(bare):
            comments[number] = bare if bare.startswith(("#,", "#;")) else bare[mark.end() :].strip()
        elif bare.strip(",;\t ") and not re.fullmatch(r'"?sep=.?"?', bare):
            lines[number] = _REMARK.sub("", line) if "#" in line else line
    return lines, comments


def _delimiter(lines: dict[int, str], columns: int | None) -> str:
    """One of , ; | and tab; or a space for any run of white space."""
    numeric = {number: text.strip() for number, text in lines.items() if re.match(r"""[\s"',;|+.-]*\d""", text)}
    sample = [re.sub(r'"[^"]*"', "0", text) for text in list((numeric or lines).values())[-200:]]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, text)) for text in sample) >= max(len(sample), 1)

    for delimiter, pattern in ((";", ";"), ("|", r"\|"), (",", r",\s|,$"), ("\t", "\t")):
        if usual(pattern):
            return delimiter
    if not usual(",") or usual(r"^[-+\d,eE]+(?: +[-+\d,eE]+)+$"):
        return " "
    if not all(_NUMBER.fullmatch(text) and "." not in text for text in sample):
        return ","

    # Rows such as 1,5 are one column with decimal commas, or two of whole numbers.
    first = min(numeric or lines)
    header = next((text.strip() for number, text in reversed(lines.items()) if number < first), "")
    if "," in re.sub(r'"[^"]*"', "", header):
        return ","
    if columns == 1 or len(header.split()) == 1 or any(re.search(r"^-0,|,0\d", text) for text in sample):
        return " "
    if columns is None:
        cause = f"{lines[first].strip()!r} may be one number with a decimal comma, or two; add a header to say which"
        raise TableError(cause, first)
    return ","


def _split(number: int, text: str, delimiter: str) -> _Row:
    """A line's cells, without the empty ones that pad its end."""
    if delimiter == " ":
        return _Row(number, [word.strip('"').strip() for word in _WORD.findall(text)])
    try:
        raw = next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True)) if '"' in text else None
    except csv.Error as error:
        raise TableError(f"its quoted text cannot be read ({error})", number) from None
    cells = [cell.strip() for cell in raw or text.split(delimiter)]
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return _Row(number, cells, width - len(cells))


def _is_index_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(name.lower()) or _CLOCK.fullmatch(name.lower()))


def _counts_up(cells: list[str]) -> bool:
    return cells in ([str(j) for j in range(len(cells))], [str(j + 1) for j in range(len(cells))])


def _is_data(cells: list[str]) -> bool:
    """Whether a row is numbers, perhaps after a date or a time of day. pandas' header ",0,1" is not."""
    if len(cells) > 1 and not cells[0] and _counts_up(cells[1:]):
        return False
    values = [cell for cell in cells if cell and not re.match(r"\d+[-/:.]\d+[-/:.]\d|\d+:\d\d", cell)]
    return bool(values) and all(_NUMBER.fullmatch(cell) for cell in values)


def _has_numbered_header(data: list[_Row], rows: int | None, noun: str) -> bool:
    """Whether the first row is pandas' default labels 0, 1, ..., which could as well be controls."""
    number, cells, _ = data[0]
    if rows == len(data) or len(data) == 1 or cells[0] != "0" or not _counts_up(cells):
        return False
    if any(not cell or cell.lstrip("+-").isdigit() for row in data[1:] for cell in row.cells):
        return False
    if rows is None:
        cause = f"it may be column labels or {noun}s; give the columns names, or write the {noun}s as 0.0"
        raise TableError(cause, number)
    return rows == len(data) - 1


def _doubts(row: _Row) -> list[str]:
    """Over a single column, a heading and a spoiled first value can look alike: "input 1", "about 0.5"."""
    words = " ".join(row.cells).split()
    numbers = [word for word in words if _NUMBER.fullmatch(word)]
    if not words or (len(words) == 2 and not all(map(str.isdigit, numbers))):
        _check_number(" ".join(words), 0, row.number)
    return [f"row {row.number}: {' '.join(words)!r} was read as a heading, not as a value"] if numbers else []


def _header(above: list[_Row], data: list[_Row], delimiter: str) -> list[str] | None:
    """The column names among the rows above the data. The other rows there are titles or units."""
    width = len(data[0].cells)
    names = None
    for position, row in reversed(list(enumerate(above))):
        cells = ["", *row.cells] if _lacks_index_name(row.cells, data) else row.cells
        if position and row.fills(width):  # The last columns may have no unit.
            cells = row.cells + [""] * (width - len(row.cells))
        labelled = (not cells[0] or _is_index_name(cells[0])) and _counts_up(cells[1:])
        units = position > 0 and any(cell[:1].isalpha() for cell in cells + above[position - 1].cells)
        suspects = [cell for cell in cells if not (units and _DIMENSIONLESS.fullmatch(cell))]
        if len(cells) != width or (not labelled and any(map(_ATTEMPT.fullmatch, suspects))):
            break
        if names is None or any(map(_is_index_name, cells)):
            names, rest = cells, above[:position]
    if names is not None:
        _refuse_numbers_above(rest, width)
        return names
    _refuse_damage(above, width)
    if above:
        number, cells, _ = above[-1]
        if len(cells) > 1 and (delimiter != " " or _is_index_name(cells[0])):
            cause = (
                f"it has {len(cells)} names, but row {data[0].number} has {width} value(s); a title may start with #"
            )
            raise TableError(cause, number)
    return None


def _lacks_index_name(cells: list[str], data: list[_Row]) -> bool:
    """R and pandas may leave out the index column's name, and its delimiter too."""
    short = len(cells) == len(data[0].cells) - 1 and not _is_index_name(cells[0])
    return short and len(data) > 1 and _counts_up([row.cells[0] for row in data[:3]])


def _refuse_numbers_above(titles: list[_Row], width: int) -> None:
    """A title may begin with a date, but a row as wide as the data may not."""
    _refuse_damage([row for row in titles if len(row.cells) == width > 1 and _NUMBER.fullmatch(row.cells[0])], width)


def _refuse_damage(above: list[_Row], width: int | None) -> None:
    """Raise if what would be skipped as a title looks like a damaged row of data."""
    for number, cells, _ in above:
        suspects = cells if width in (None, len(cells)) else cells[:1]
        if any(_ATTEMPT.fullmatch(cell) for cell in suspects):
            for column, cell in enumerate(cells):
                _check_number(cell, column, number)


def _commented_header(names: list[str], data: list[_Row], columns: int | None) -> list[str] | None:
    """numpy.savetxt writes its header as a comment. It matters only if it names an index."""
    fits = len(names) == len(data[0].cells) != columns
    return names if fits and any(map(_is_index_name, names)) and not all(map(_is_index_name, names)) else None


def _control_columns(names: list[str] | None, data: list[_Row], columns: int | None) -> list[int]:
    width = len(data[0].cells)
    used = [j for j in range(width) if (names and names[j]) or any(row.cells[j] for row in data)]
    if names is None:
        return used
    kept = []
    for j in used:
        name = names[j].lower()
        if len(name) == 1 and columns == len(used) and name != names[j]:
            # T may be a thrust and N a speed, where the model needs every column.
            kept.append(j)
        elif _is_index_name(name) or (not kept and _UNNAMED.fullmatch(name)):
            _check_index(data, j, names[j])
        else:
            kept.append(j)
    if not kept:
        raise TableError(f"the header {names} names only an index or a time; rename the columns that are to be read")
    return kept


def _check_index(data: list[_Row], column: int, name: str) -> None:
    """An index is thrown away, so first let it show rows that are missing, repeated or out of order."""
    label = f"column {column + 1} ({name or 'unnamed'})"
    if not _NUMBER.fullmatch(data[0].cells[column]):
        for number, cells, _ in data:
            if not re.search(r"\d", cells[column]):
                raise TableError(f"{label} should hold a date or a time, not {cells[column]!r}", number)
        return
    for number, cells, _ in data:
        _check_number(cells[column], column, number)
    values = [_float(row.cells[column]) for row in data]
    counter = not _CLOCK.fullmatch(name.lower()) and all(value.is_integer() for value in values)
    stride = min((b - a for a, b in pairwise(values) if b > a), default=1)
    for row, (a, b) in zip(data[1:], pairwise(values), strict=True):
        if b <= a or (counter and b - a != stride):
            cause = (
                f"{label} goes from {a:g} to {b:g}, so rows are missing or out of order; if it is no index, rename it"
            )
            raise TableError(cause, row.number)


def _check_number(cell: str, column: int, row: int) -> None:
    if not cell:
        raise TableError(f"column {column + 1} is empty", row)
    if not _NUMBER.fullmatch(cell):
        grouped = re.fullmatch(r"[+-]?\d{1,3}(?:[.,' ]\d{3})+(?:[.,]\d+)?", cell)
        hint = "; save it without thousands separators" if grouped else ""
        raise TableError(f"column {column + 1} holds {cell[:40]!r}, which is not a finite number{hint}", row)


def _float(cell: str) -> float:
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def _convert(data: list[_Row], kept: list[int], delimiter: str) -> np.ndarray:
    values = np.empty((len(data), len(kept)))
    seen: dict[str, tuple[int, str]] = {}
    decimal = False
    for i, (number, cells, _) in enumerate(data):
        for j, column in enumerate(kept):
            cell = cells[column]
            _check_number(cell, column, number)
            values[i, j] = value = _float(cell)
            if abs(value) == np.inf:
                raise TableError(f"column {column + 1} holds {cell[:40]!r}, which overflows", number)
            if mark := "." if "." in cell else "," if "," in cell else "":
                seen.setdefault(mark, (number, cell))
                decimal = decimal or not _GROUPED.fullmatch(cell)
    if len(seen) == 2:
        (row, one), (later, other) = seen.values()
        raise TableError(f"{other!r} and row {row}'s {one!r} have different decimal marks; use one throughout", later)
    # Semicolons go with decimal commas, and everything else with points.
    unusual = "." if delimiter == ";" else ","
    if unusual in seen and not decimal:
        row, cell = seen[unusual]
        raise TableError(f"{cell!r} may have decimals or a thousands separator; write a fourth decimal, or none", row)
    return values
