"""Where a table's header and data are, among titles and notes."""

import re
from collections import Counter
from dataclasses import dataclass

from minorant.core.errors import brief
from minorant.model.tables.cells import Row, Unclear, counting_from, is_number
from minorant.model.tables.rows import Cells

#: What stands in a row of data, if not a good number: a damaged one, or a mark for a missing one.
_NO_WORD = re.compile(r"|[-+.,(]*[0-9].*|[-+]?(nan|inf|infinity)|#.*|n/?a|null|none|[-?.]+", re.I)
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|#[A-Z].*|n/?a|null|none", re.I)


@dataclass(frozen=True)
class Layout:
    """The rows of data, all of one width, and a title for each column or none at all.

    A table is `turned` if the file has a row for each quantity, and not a column.
    """

    header: list[str]
    body: list[Row]
    separator: str
    turned: bool = False

    def column(self, number: int) -> list[str]:
        return [row.cells[number] for row in self.body]


def titled(header: list[str], name: str) -> list[int]:
    """The columns of this title. Failing that, in any case, and then with a unit: "X (px)"."""
    exact = re.escape(name.strip())
    for pattern, flags in ((exact, 0), (exact, re.I), (rf"{exact}[\W_].*", re.I)):
        if found := [k for k, title in enumerate(header) if re.fullmatch(pattern, title, flags)]:
            return found
    return []


def lay_out(cells: Cells, titles: tuple[str, ...], may_turn: bool) -> Layout:
    """`titles` are those that the caller will look for."""
    if not any(row.numbers for row in cells.rows):
        remedy = "Check the file."
        if cells.sheet:
            remedy = "If it holds formulas, open and save it in a spreadsheet, which computes them."
        raise Unclear("the table holds no numbers", remedy)
    if may_turn and (turned := _turned(cells, titles)):
        return turned
    start = _first_data_row(cells.rows, cells.separator)
    above, body = cells.rows[:start], cells.rows[start:]
    _require_one_width(body)
    above = above or [row for row in cells.comments if row.line < body[0].line][-1:]
    return Layout(_header(above, body, titles, cells.separator), body, cells.separator)


def _usual_shape(rows: list[Row]) -> tuple[int, int]:
    """The commonest count of cells, and of numbers, in the rows that could be data."""
    shapes = Counter((len(row.cells), row.numbers) for row in rows if row.numbers >= 2)
    shapes = shapes or Counter((len(row.cells), row.numbers) for row in rows if row.numbers)
    return shapes.most_common(1)[0][0]


def _first_data_row(rows: list[Row], separator: str) -> int:
    """A damaged first row counts as data, to be refused, and must not pass for a title."""
    width, numbers = _usual_shape(rows)
    start = next(k for k, r in enumerate(rows) if (len(r.cells), r.numbers) == (width, numbers))
    while start and not _is_preamble(rows, start - 1, width):
        if not _looks_like_data(rows[start - 1], width, numbers, separator):
            break
        start -= 1
    stray = (k for k, row in enumerate(rows[:start]) if row.numbers == len(row.cells) >= 2)
    return next(stray, start)


def _is_preamble(rows: list[Row], number: int, width: int) -> bool:
    """Whether this row holds numbers but no data: a count of the rows, or numbered columns."""
    row, below = rows[number], rows[number + 1 :]
    if row.cells == [str(len(below))]:
        headed = number > 0 and len(rows[number - 1].cells) == width
        return not row.blanks and not headed
    # A data frame writes ",0,1" over its index and its columns.
    numbered = width > 2 and row.cells == ["", *map(str, range(width - 1))]
    return numbered and counting_from([each.cells[0] for each in below]) is not None


def _looks_like_data(row: Row, width: int, numbers: int, separator: str) -> bool:
    wordless = all(map(_NO_WORD.fullmatch, row.cells))
    if not row.numbers:
        marked = any(_MISSING.fullmatch(c) or re.search("[0-9]", c) for c in row.cells)
        return wordless and marked and len(row.cells) == width and not all(map(_is_unit, row.cells))
    if separator != " " and len(row.cells) == width:
        return True
    # Split at spaces, a title such as "Crystal 5" has the look of a row.
    complete = row.numbers >= numbers and len(row.cells) <= width + 1
    return wordless or complete or is_number(row.cells[0])


def _is_unit(cell: str) -> bool:
    """Whether a cell such as "1/cm" or "2theta" is a title, although it opens with a digit."""
    return not _MISSING.fullmatch(cell) and not re.match(r"[-+(]*[0-9]*[.,][0-9]|[0-9]+\W*$", cell)


def _require_one_width(body: list[Row]) -> None:
    width = _usual_shape(body)[0]
    for row in body:
        if len(row.cells) == width:
            continue
        cause = f"this row has {len(row.cells)} columns where others have {width}"
        remedy = "Correct or remove it. With decimal commas, separate columns by semicolons."
        if not row.numbers:
            cause = f'"{brief(" ".join(row.cells))}" is text among the rows of numbers'
            remedy = "Remove it, or start the line with #. A file holds one table."
        elif len(row.cells) < width:
            cause, remedy = (
                f"{cause}, so a cell is empty or missing",
                "Fill it in or remove the row.",
            )
        raise Unclear(cause, remedy, row.line)


def _header(
    above: list[Row], body: list[Row], titles: tuple[str, ...], separator: str
) -> list[str]:
    """A title for each column. Under the titles there may be a row of units."""
    width = len(body[0].cells)
    naming = [row for row in above[-3:] if titles and all(titled(row.cells, t) for t in titles)]
    if not above:
        return []
    row = (naming or above)[-1]
    header = row.cells + [""] * (width - len(row.cells)) * (row.blanks > 0)
    if naming and (empty := [k for title in titles if (k := titled(header, title)[0]) >= width]):
        raise Unclear(f'the column "{header[empty[0]]}" is empty', "Fill it in.", row.line)
    if len(header) == width:
        return header
    if len(header) != width - 1 or len(header) < 2:
        return header[:width] if naming and len(header) > width and separator != " " else []
    # R and ImageJ give the index column no title. But 0,1,5 may also be the numbers 0 and 1.5.
    if separator == "," and all(
        r.cells[-1].isdigit() and "." not in "".join(r.cells) for r in body
    ):
        raise Unclear(
            "the rows have more columns than the header, so a comma may be a decimal comma",
            "Separate the columns by semicolons, or give each column a title.",
            body[0].line,
        )
    first = [each.cells[0] for each in body]
    is_index = counting_from(first) is not None or not any(map(is_number, first))
    return ["", *header] if is_index else []


def _turned(cells: Cells, titles: tuple[str, ...]) -> Layout | None:
    """The table transposed, if it has a long row, perhaps with a label, for each quantity."""
    rows = cells.rows
    data = [row for row in rows if row.numbers > 2]
    shapes = {(len(row.cells), row.numbers) for row in data}
    if len(shapes) != 1 or data != rows[-len(data) :]:
        return None
    ((width, numbers),) = shapes
    above, labels = rows[: -len(data)], [row.cells[0] for row in data]
    if width - numbers > 1 or any(row.numbers == len(row.cells) for row in above):
        return None
    labelled = width > numbers and not any(map(is_number, labels))
    named = labelled and bool(titles) and all(titled(labels, title) for title in titles)
    indexed = len(data) == 3 and counting_from(data[0].cells[-numbers:]) is not None
    if not (named or len(data) == 2 or indexed) or (width > numbers and not labelled):
        return None
    # Titles such as p1, p2, p3 name points, and not quantities.
    stems = {cell.rstrip("0123456789") for cell in above[-1].cells[1:]} if above else set()
    headed = bool(above) and len(above[-1].cells) == width and not (labelled and len(stems) == 1)
    if not named and (
        headed or (not labelled and numbers == 3 and counting_from(labels) is not None)
    ):
        return None  # a short table the usual way round
    columns = list(zip(*(row.cells for row in data), strict=True))[labelled:]
    body = [Row.of(data[0].line, list(column)) for column in columns]
    _require_one_width(body)
    return Layout(labels if labelled else [], body, cells.separator, turned=True)
