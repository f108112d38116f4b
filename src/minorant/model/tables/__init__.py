"""Tables of numbers, as spreadsheets and measuring programs save them.

A table is read in four steps, one to a module: `rows` splits the file into cells, `layout` finds
the header and the data, `columns` picks the columns that are meant, and `numerals` converts them.
Where a file has two readings it is refused, and the message names both.

`numpy.loadtxt` and `csv.Sniffer` know no titles, decimal commas or index columns, and the sniffer
takes a decimal comma for the separator.
"""

from dataclasses import dataclass
from typing import Any

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, Location, brief
from minorant.model.data_files import DataFile, Reading, text_of
from minorant.model.tables import numerals
from minorant.model.tables.cells import Unclear
from minorant.model.tables.columns import Wanted, choose, refuse_summaries
from minorant.model.tables.layout import lay_out
from minorant.model.tables.rows import read_rows


@dataclass(frozen=True)
class Table:
    """`values` has two columns, and one row for each of `lines`, the line numbers in the file."""

    values: Floats
    lines: tuple[int, ...]
    header: tuple[str, ...]
    reading: Reading


def read_table(
    file: Any,
    *,
    outline: bool = False,
    columns: Any = None,
    sheet: Any = None,
    decimal: Any = None,
) -> Table:
    """Read two columns of numbers, past any title, header, labels and index column.

    With `outline` they are the coordinates of points, and titles x and y pick them. The other
    options are those of `interp` and `load`, as the user gave them.
    """
    source = file if isinstance(file, DataFile) else DataFile(file, 'its name, as in "data.csv"')
    wanted = Wanted.of(columns, outline, lenient=source.stored)
    if (mark := text_of(decimal)) not in (".", ",") and decimal is not None:
        raise InputError(f"the decimal mark cannot be {brief(decimal)}", 'Give "." or ",".')
    try:
        cells = read_rows(source.path, sheet, mark)
        layout = lay_out(cells, wanted.titles, may_turn=not wanted.by_number)
        chosen = choose(layout, wanted)
        mark = mark or numerals.decimal_mark(layout.body, chosen, cells.separator, source.stored)
        values = numerals.parse(layout.body, chosen, mark)
        refuse_summaries(layout, chosen, values)
    except Unclear as error:
        raise InputError(
            error.cause, error.remedy, Location(str(source.path), error.line)
        ) from None
    lines = tuple(row.line for row in layout.body)
    titles = tuple(layout.header[k] for k in chosen) if layout.header else ()
    line, across = ("columns", "row") if layout.turned else ("rows", "column")
    names = [(layout.header[k] if layout.header else "") or f"{across} {k + 1}" for k in chosen]
    extent = f"{len(lines):,} {line}"
    if not layout.turned:
        extent += f" ({'rows' if cells.sheet else 'lines'} {lines[0]} to {lines[-1]})"
    if cells.sheet:
        extent += f' of the sheet "{cells.sheet}"'
    return Table(values, lines, titles, source.record("table", extent, names, values))
