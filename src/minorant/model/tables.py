"""Tables of numbers, as spreadsheets and measuring programs save them.

Nothing is guessed silently. Where a file has two readings, it is refused with the cause.
`numpy.loadtxt` and `csv.Sniffer` know no titles, decimal commas or index columns, and the sniffer
takes a decimal comma for the separator.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from minorant.core import limits
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, Location, brief
from minorant.core.files import read_text
from minorant.model import numerals

_SEPARATORS = "\t;|, "  # on a tie the earlier wins, as the later ones also occur inside cells
_SAMPLE = 60
_COMMENT = re.compile(r"\s*(#(?![A-Z/]+[!?0]|N/A)|%|//)")
_FILLER = re.compile(r"[\s,;|\"']*|[\s|:+]*[-=_]{3}[-=_\s|:+]*|```\w*")
_BRACKETS = str.maketrans("", "", "()[]{}")
_DAMAGED = re.compile(r"|[-+.,]*[0-9].*|[-+]?(nan|inf|infinity)|#.*|n/?a|null|none|[-?.]+", re.I)


@dataclass(frozen=True)
class Table:
    """`values` has one row for each of `lines`, the rows' line numbers in the file."""

    values: Floats
    lines: tuple[int, ...]
    header: tuple[str, ...]


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(map(numerals.is_number, self.cells))


def read_table(path: Path, columns: int, names: tuple[str, ...] = ()) -> Table:
    """Read `columns` numeric columns, past any title, header, labels and index column.

    `names` marks the columns as coordinates. A header with these names then selects and orders
    them, and a surplus column that is constant is dropped.
    """
    try:
        return _read(path, columns, names)
    except _Refusal as refusal:
        cause, remedy, line = refusal.args
        raise InputError(cause, remedy, Location(str(path), line)) from None


class _Refusal(Exception):
    """A cause, a remedy and a line."""


def _read(path: Path, columns: int, names: tuple[str, ...]) -> Table:
    text = numerals.plain(read_text(path, limits.TABLE_BYTES))
    lines = list(enumerate(text.split("\n"), start=1))
    # NumPy and gnuplot write the header as a comment.
    comments = [(n, line.lstrip(" #%/")) for n, line in lines if _COMMENT.match(line)]
    lines = [(n, s) for n, s in lines if not _COMMENT.match(s) and not _FILLER.fullmatch(s)]
    separator = _separator([line for _, line in lines[-_SAMPLE:]], columns)
    rows = [_Row(number, _cells(line, separator)) for number, line in lines]
    if not any(row.numbers for row in rows):
        raise _Refusal("the table holds no numbers", "Check the file.", None)
    if turned := _turned(rows, columns):
        above, body = turned
    else:
        above, body = _split(rows, columns, separator)
        heading = [_Row(n, _cells(line, separator)) for n, line in comments if n < body[0].line]
        above = above or heading[-1:]
    width = len(body[0].cells)
    header = above[-1].cells if above else []
    if header and dict(lines).get(above[-1].line, "").rstrip(' "').endswith(separator):
        header = header + [""] * (width - len(header))  # it is the last title that is blank
    if len(header) > width and (empty := [k for k in _named(header, names) or () if k >= width]):
        raise _Refusal(f'the column "{header[empty[0]]}" is empty', "Fill it in.", above[-1].line)
    # R and ImageJ give the index column no title.
    fits, short = width - 1 <= len(header) <= width and len(header) >= columns, len(header) < width
    header = [""] * (width - len(header)) + header if fits else []
    numeric = _numeric_columns(body)
    chosen = _named(header, names)
    if chosen is None or not set(chosen) <= set(numeric):
        chosen = _chosen(body, numeric, columns, bool(names), header, separator)
    if separator == "," and fits and short:
        _require_whole_cells(body)
    try:
        values = numerals.parse([[row.cells[k] for k in chosen] for row in body], separator)
    except numerals.Unclear as error:
        raise _Refusal(error.cause, error.remedy, body[error.row].line) from None
    titles = tuple(header[k] for k in chosen) if header else ()
    return Table(values, tuple(row.line for row in body), titles)


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"(?<=[0-9.])\s+#\s.*", "", line) if "#" in line else line
    if line.lstrip().startswith(("(", "[", "{")):  # as in (1, 2),
        line = line.translate(_BRACKETS)
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    cells = [cell.strip().strip("'").removeprefix("=").strip('"').strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells or [""]


def _separator(lines: list[str], columns: int) -> str:
    """The one that leaves the most rows with enough numbers, and then the fewest other cells."""

    def merit(separator: str) -> tuple[int, int, int]:
        rows = [_Row(0, _cells(line, separator)) for line in lines]
        full = [row for row in rows if row.numbers >= max(columns, 2)]
        others = sum(len(row.cells) - row.numbers for row in full)
        whole = sum(row.numbers == len(row.cells) for row in rows)
        return len(full), -others, whole

    return max(_SEPARATORS, key=merit)


def _split(rows: list[_Row], columns: int, separator: str) -> tuple[list[_Row], list[_Row]]:
    """The lines above the data, and the data, all of one width."""
    shapes = Counter((len(row.cells), row.numbers) for row in rows if row.numbers >= columns)
    shapes = shapes or Counter((len(row.cells), row.numbers) for row in rows if row.numbers)
    width, numbers = shapes.most_common(1)[0][0]
    start = next(k for k, r in enumerate(rows) if (len(r.cells), r.numbers) == (width, numbers))
    pattern = [numerals.is_number(cell) for cell in rows[start].cells]
    # A damaged first row must not pass for a title or a header.
    while start and _is_data(rows[start - 1], pattern, len(rows) - start, separator):
        start -= 1
    if stray := [row for row in rows[:start] if row.numbers == len(row.cells) >= columns]:
        start = rows.index(stray[0])
    for row in rows[start:]:
        if len(row.cells) != width:
            cause = f"this row has {len(row.cells)} columns where others have {width}"
            remedy = "Correct or remove it. With decimal commas, separate columns by semicolons."
            if not row.numbers:
                cause = f'"{brief(" ".join(row.cells))}" is text among the rows of numbers'
                remedy = "Remove it, or start the line with #. A file holds one table."
            raise _Refusal(cause, remedy, row.line)
    return rows[:start], rows[start:]


def _is_data(row: _Row, pattern: list[bool], following: int, separator: str) -> bool:
    cells = row.cells
    if cells == [str(following)] or cells == ["", *map(str, range(len(pattern) - 1))]:
        return False  # a count of the rows, or a data frame's numbered columns
    if separator != " " and row.numbers and len(cells) == len(pattern):
        return True
    # Split at spaces, a title such as "Crystal 5" has the look of a row.
    wordless = all(map(_DAMAGED.fullmatch, cells))
    complete = row.numbers >= sum(pattern) and len(cells) <= len(pattern) + 1
    return bool(row.numbers) and (wordless or complete or numerals.is_number(cells[0]))


def _turned(rows: list[_Row], columns: int) -> tuple[list[_Row], list[_Row]] | None:
    """Header and data of a table that has a row, perhaps with a label, for each quantity."""
    data = [row for row in rows if row.numbers > columns]
    widths = {(len(row.cells), row.numbers) for row in data}
    if len(widths) != 1 or data != rows[-len(data) :]:
        return None
    ((width, numbers),) = widths
    if width - numbers > 1 or any(r.numbers == len(r.cells) for r in rows[: -len(data)]):
        return None
    if not (
        len(data) == columns or (len(data) == columns + 1 and _counts(data[0].cells[-numbers:]))
    ):
        return None
    headed = len(rows) > len(data) and len(rows[-len(data) - 1].cells) == width
    indexed = numbers == columns + 1 and _counts([row.cells[0] for row in data])
    if width == numbers and (headed or indexed):
        return None  # a short table the usual way round
    turned = [
        _Row(data[0].line, list(cells)) for cells in zip(*(r.cells for r in data), strict=True)
    ]
    return turned[: width - numbers], turned[width - numbers :]


def _counts(cells: list[str]) -> bool:
    """Whether these are whole numbers that rise, from 0 or 1 or else in steps of 1."""
    if not all(re.fullmatch(r"[0-9]{1,15}([.,]0*)?|[0-9]\.[0-9]*e\+0[0-9]", c) for c in cells):
        return False
    numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
    steps = np.diff(numbers)
    rising = (
        numbers[0] <= 1 and (steps >= 1).all() and (steps == 1).mean() > 0.8 if steps.size else 0
    )
    return bool((numbers % 1 == 0).all() and (rising or (steps == 1).all()))


def _numeric_columns(body: list[_Row]) -> list[int]:
    """Those that hold any number. The others are labels."""
    width = len(body[0].cells)
    return [k for k in range(width) if any(numerals.is_number(row.cells[k]) for row in body)]


def _named(header: list[str], names: tuple[str, ...]) -> list[int] | None:
    """The one column for each name, whose title may carry a unit, as in "X (px)" or "x_mm"."""
    found = [
        [k for k, title in enumerate(header) if re.fullmatch(rf"{name}([\W_].*)?", title, re.I)]
        for name in names
    ]
    return [k for (k,) in found] if names and all(len(ks) == 1 for ks in found) else None


def _chosen(
    body: list[_Row],
    numeric: list[int],
    columns: int,
    coordinates: bool,
    header: list[str],
    separator: str,
) -> list[int]:
    """The numeric columns, less an index in front and, among coordinates, constant ones."""
    kept = list(numeric)
    if coordinates and len(kept) > columns:
        varying = [k for k in kept if len({row.cells[k] for row in body}) > 1]
        kept = varying if len(varying) >= columns else kept
    if len(kept) == columns + 1 and _counts([row.cells[kept[0]] for row in body]):
        kept = kept[1:]
    elif len(kept) == columns and any(header) and not header[kept[0]]:
        kept = kept[1:] if _counts([row.cells[kept[0]] for row in body]) else kept
    if len(kept) != columns:
        titles = f" ({brief(', '.join(filter(None, header)))})" if header else ""
        remedy = "Keep only those that are meant"
        remedy += ", or name them x and y in a header." if coordinates else "."
        if len(kept) < columns:
            numeric = kept
            remedy = "Give all of them, separated by commas, semicolons, tabs or spaces."
        elif separator == ",":
            remedy += " With decimal commas, separate columns by semicolons."
        cause = f"expected {columns} columns of numbers, but found {len(numeric)}{titles}"
        raise _Refusal(cause, remedy, body[0].line)
    return kept


def _require_whole_cells(body: list[_Row]) -> None:
    """Under a header that is one short, 0,1,5 may be an index and two numbers, or 0 and 1.5."""
    if all(row.cells[-1].isdigit() and "." not in "".join(row.cells) for row in body):
        raise _Refusal(
            "the rows have more columns than the header, so a comma may be a decimal comma",
            "Separate the columns by semicolons, or give each column a title.",
            body[0].line,
        )
