"""Tables of numbers, as spreadsheets and measuring programs save them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from minorant import limits
from minorant.arrays import Floats
from minorant.errors import InputError, Location
from minorant.files import read_text

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f", "--  ")


@dataclass(frozen=True)
class Table:
    """`values` has one row for each of `lines`, the rows' line numbers in the file."""

    values: Floats
    lines: tuple[int, ...]
    header: tuple[str, ...]


def read_table(path: Path, columns: int) -> Table:
    """Read a table of `columns` numeric columns, after any title, header and index column."""
    text = read_text(path, limits.TABLE_BYTES).translate(_PLAIN)
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;"') and not line.lstrip().startswith("#")
    ]
    last = lines[-1][1] if lines else ""
    separator = next((mark for mark in ";\t," if mark in last.strip()), " ")
    rows = [
        (number, _cells(line, separator, Location(str(path), number))) for number, line in lines
    ]
    start = next((i for i, (_, cells) in enumerate(rows) if _NUMBER.fullmatch(cells[-1])), None)
    if start is None:
        raise InputError("the table holds no numbers", "Check the file.", Location(str(path)))
    width = len(rows[start][1])
    for number, cells in rows[start:]:
        wrong = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        if wrong or len(cells) != width:
            cause = f'"{wrong[0]}" is not a number' if wrong else f"expected {width} columns"
            raise InputError(cause, "Correct or remove the row.", Location(str(path), number))
    values = np.array([[float(c.replace(",", ".")) for c in cells] for _, cells in rows[start:]])
    if width == columns + 1 and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]
    if values.shape[1] != columns or not np.isfinite(values).all():
        raise InputError(
            f"expected {columns} columns of finite numbers, but found {width} columns",
            "Remove the other columns. With decimal commas, separate columns by semicolons.",
            Location(str(path), rows[start][0]),
        )
    header = tuple(rows[start - 1][1][-columns:]) if start else ()
    return Table(values, tuple(number for number, _ in rows[start:]), header)


def _cells(line: str, separator: str, location: Location) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"cannot read this row: {error}", "Correct it.", location) from None
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells
