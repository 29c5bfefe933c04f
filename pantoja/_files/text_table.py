"""Read a table of numbers from text, as people and spreadsheets save it, or say why it cannot be read safely.

The steps: decode, set comments aside, find the delimiter, part the header from the data, take out index columns,
and convert what is left. Every line after the first row of data is data, a comment or blank.
"""

import codecs
import csv
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][+-]?\d+)?", re.I | re.A)
_MISSING = r"[+-]?(?:nan|inf|infinity)|n/?a|null|none|-{1,3}|\?+"
_SHEET_ERROR = r"#(?:N/?[AV]|[A-Z/0]+[!?]|##+(?=\"?\s*[,;\t]\s*\"?[-+.]?\d))"  # ### is a cell too narrow for its number
# A cell like this was meant as a value, so its row must not pass for a header or a title.
_ATTEMPT = re.compile(rf"\W{{0,2}}\d.*|.?\d*[.,]\d+(?:e[+-]?\d+)?|{_MISSING}|{_SHEET_ERROR}", re.I)
_COMMENT = re.compile(rf'"?(?!{_SHEET_ERROR})(?:#|%|//|```)+')
_REMARK = re.compile(r"(?<=[\d\s\"])\s+#\s.*")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WORD = re.compile(r'"[^"]*"|\S+(?:\s[(\[][^)\]]*[)\]])?')
_UNIT = r"(?:\s*[(\[/].*|[ _](?:in )?(?:[mµun]?s|secs?|seconds|min|h))?"
_COUNTER = re.compile(r"[ikn#]|idx|index|id|no\.?|nr\.?|row|(?:stage|step|sample)(?:[ _]?(?:no\.?|number|index))?")
_CLOCK = re.compile(rf"(?:t|times?|time[ _]?(?:stamp|step)|date(?:[ _]?time)?|zeit|temps|tiempo){_UNIT}")
_UNNAMED = re.compile(r"|unnamed: \d+")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": ""})


class TableError(Exception):
    """Why a table cannot be read, and the row at fault, counted from 1 as an editor would."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.row = cause, row


class _Row(NamedTuple):
    number: int
    cells: list[str]


def read_table(content: bytes, columns: int | None, rows: int | None) -> tuple[np.ndarray, list[str]]:
    """The numbers, without header or index, and notes that the user should see. The expected shape only breaks ties."""
    lines, comments = _lines(_decode(content))
    delimiter = _delimiter(lines, columns)
    table = [row for number, text in lines.items() if (row := _split(number, text, delimiter)).cells]
    first = next((i for i, row in enumerate(table) if _is_data(row.cells)), len(table))
    above, data = table[:first], table[first:]
    if not data:
        _refuse_damage(above, None)
        raise TableError("there are no rows of numbers")

    notes = []
    if not above and _has_numbered_header(data, rows):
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
    for number, cells in data:
        if len(cells) != width:
            model = "the header" if names else f"row {data[0].number}"
            raise TableError(f"it has {len(cells)} value(s), but {model} has {width}", number)
    return _convert(data, _control_columns(names, data, columns), delimiter), notes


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
    lines, comments = {}, {}
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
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
    while cells and not cells[-1]:
        cells.pop()
    return _Row(number, cells)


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


def _has_numbered_header(data: list[_Row], rows: int | None) -> bool:
    """Whether the first row is pandas' default labels 0, 1, ..., which could as well be controls."""
    number, cells = data[0]
    if rows == len(data) or len(data) == 1 or cells[0] != "0" or not _counts_up(cells):
        return False
    if any(not cell or cell.lstrip("+-").isdigit() for row in data[1:] for cell in row.cells):
        return False
    if rows is None:
        cause = "it may be column labels or controls; give the columns names, or write the controls as 0.0"
        raise TableError(cause, number)
    return rows == len(data) - 1


def _doubts(row: _Row) -> list[str]:
    """Over a single column, a heading and a spoiled first value can look alike: "input 1", "about 0.5"."""
    words = " ".join(row.cells).split()
    numbers = [word for word in words if _NUMBER.fullmatch(word)]
    if not words or (len(words) == 2 and not all(map(str.isdigit, numbers))):
        _check_number(" ".join(words), 0, row.number)
    return [f"row {row.number}: {' '.join(words)!r} was read as a heading, not as a control"] if numbers else []


def _header(above: list[_Row], data: list[_Row], delimiter: str) -> list[str] | None:
    """The column names among the rows above the data. The other rows there are titles or units."""
    width = len(data[0].cells)
    names = None
    for position, (_, cells) in reversed(list(enumerate(above))):
        # R and pandas may leave out the index column's name, and its delimiter too.
        if len(cells) == width - 1 and not _is_index_name(cells[0]) and _numbers_its_rows(data):
            cells = ["", *cells]
        labelled = (not cells[0] or _is_index_name(cells[0])) and _counts_up(cells[1:])
        # In a row of units, a dash or 1/s is no attempt at a value.
        units = position > 0 and any(cell[:1].isalpha() for cell in cells)
        suspects = [cell for cell in cells if not (units and re.fullmatch(r"-|1/[a-z]+", cell))]
        if len(cells) != width or (not labelled and any(map(_ATTEMPT.fullmatch, suspects))):
            break
        if names is None or any(map(_is_index_name, cells)):
            names, rest = cells, above[:position]
    if names is not None:
        # A title may begin with a date, but a row as wide as the data may not.
        _refuse_damage([row for row in rest if len(row.cells) == width > 1 and _NUMBER.fullmatch(row.cells[0])], width)
        return names
    _refuse_damage(above, width)
    if above:
        number, cells = above[-1]
        if len(cells) > 1 and (delimiter != " " or _is_index_name(cells[0])):
            cause = (
                f"it has {len(cells)} names, but row {data[0].number} has {width} value(s); a title may start with #"
            )
            raise TableError(cause, number)
    return None


def _numbers_its_rows(data: list[_Row]) -> bool:
    return len(data) > 1 and _counts_up([row.cells[0] for row in data[:3]])


def _refuse_damage(above: list[_Row], width: int | None) -> None:
    """Raise if what would be skipped as a title looks like a damaged row of data."""
    for number, cells in above:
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
        raise TableError(f"the header {names} names only an index or a time; rename the columns that are controls")
    return kept


def _check_index(data: list[_Row], column: int, name: str) -> None:
    """An index is thrown away, so first let it show rows that are missing, repeated or out of order."""
    label = f"column {column + 1} ({name or 'unnamed'})"
    if not _NUMBER.fullmatch(data[0].cells[column]):
        for number, cells in data:
            if not re.search(r"\d", cells[column]):
                raise TableError(f"{label} should hold a date or a time, not {cells[column]!r}", number)
        return
    for number, cells in data:
        _check_number(cells[column], column, number)
    values = [_float(row.cells[column]) for row in data]
    counter = not _CLOCK.fullmatch(name.lower()) and all(value.is_integer() for value in values)
    stride = min((b - a for a, b in pairwise(values) if b > a), default=1)
    for row, (a, b) in zip(data[1:], pairwise(values), strict=True):
        if b <= a or (counter and b - a != stride):
            cause = (
                f"{label} goes from {a:g} to {b:g}, so rows are missing or out of order; if it is a control, rename it"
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
    for i, (number, cells) in enumerate(data):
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
