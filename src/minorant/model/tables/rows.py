"""A text file or a workbook as rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from minorant.core import limits
from minorant.core.errors import TooLarge, brief, did_you_mean
from minorant.core.files import decoded, read_bytes
from minorant.model.data_files import text_of
from minorant.model.tables.cells import Row, Unclear, plain

_SEPARATORS = "\t;|, "  # on a tie the earlier wins, as the later ones also occur inside cells
_SAMPLE = 60  # lines that decide on the separator
_COMMENT = re.compile(r"\s*(#(?![A-Z/]+[!?0]|N/A)|%|//)")  # but not an error such as #DIV/0!
_FILLER = re.compile(r"[\s,;|\"']*|[\s|:+]*[-=_]{3}[-=_\s|:+]*|```\w*")  # empty rows and rules
_TUPLE = re.compile(r"\s*[(\[{][(\[{\s]*([^()\[\]{}]*)[)\]}][)\]},;\s]*")  # as in "(1, 2),"
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF file",
    b"%!PS": "a PostScript file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"Iout": "an ImageJ selection",
    b"\x1f\x8b": "a compressed file",
}
_SAVE = "Save the table as CSV or as .xlsx."
_MOST_CELLS = limits.TABLE_BYTES // 10


@dataclass(frozen=True)
class Cells:
    """The rows that hold anything. `comments` are kept because NumPy writes its header as one."""

    rows: list[Row]
    comments: list[Row]
    separator: str
    sheet: str | None = None


def read_rows(path: Path, sheet: Any, decimal: str | None) -> Cells:
    """The file's content says what it is, whatever its ending."""
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, sheet)
    for start, kind in _OTHER_KINDS.items():
        if data.startswith(start):
            raise Unclear(f"this is {kind}, which is not read", _SAVE)
    if sheet is not None:
        raise Unclear("this is a text file, which has no sheets", "Leave out the option sheet.")
    return _from_text(decoded(data, path), decimal)


def _from_text(text: str, decimal: str | None) -> Cells:
    lines = list(enumerate(plain(text).split("\n"), start=1))
    comments = [(n, line.lstrip(" #%/")) for n, line in lines if _COMMENT.match(line)]
    lines = [(n, s) for n, s in lines if not _COMMENT.match(s) and not _FILLER.fullmatch(s)]

    def merit(separator: str) -> tuple[int, int, int, bool]:
        """The most rows with two numbers, and then the fewest other cells in them."""
        rows = [_split(n, line, separator) for n, line in lines[-_SAMPLE:]]
        full = [row for row in rows if row.numbers >= 2]
        others = sum(len(row.cells) - row.numbers for row in full)
        whole = sum(row.numbers == len(row.cells) for row in rows)
        return len(full), -others, whole, separator != decimal

    separator = max(_SEPARATORS, key=merit)
    rows, comments_split = ([_split(n, s, separator) for n, s in own] for own in (lines, comments))
    return Cells(rows, comments_split, separator)


def _split(number: int, line: str, separator: str) -> Row:
    line = re.sub(r"(?<=[0-9.])\s+#\s.*", "", line) if "#" in line else line
    # Brackets round a whole row make a tuple. Round a single cell they are kept, and refused later.
    if (found := _TUPLE.fullmatch(line)) and separator in found[1].replace("\t", " \t"):
        line = found[1]
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return Row.of(
        number, [c.strip().strip("'").removeprefix("=").strip('"').strip() for c in cells]
    )


def _from_workbook(data: bytes, sheet: Any) -> Cells:
    sheets = _sheets(data)
    names, listed = list(sheets), ", ".join(f'"{name}"' for name in sheets)
    if sheet is None:
        filled = [name for name in names if any(row.numbers >= 2 for row in sheets[name])]
        if len(filled) > 1:
            raise Unclear(
                f"several sheets hold numbers: {', '.join(filled)}",
                f'Choose one, as in sheet = "{filled[0]}".',
            )
        name = (filled or names)[0]
    elif (name := text_of(sheet) or "") not in sheets:
        if str(sheet) not in map(str, range(1, len(names) + 1)):
            hint = did_you_mean(name, names)
            raise Unclear(f"there is no sheet {brief(sheet)}", f"{hint}The sheets are {listed}.")
        name = names[int(str(sheet)) - 1]
    rows = [row for row in sheets[name] if not _COMMENT.match(row.cells[0])]
    return Cells(rows, [row for row in sheets[name] if _COMMENT.match(row.cells[0])], "\t", name)


def _sheets(data: bytes) -> dict[str, list[Row]]:
    import openpyxl  # slow to import

    too_large = TooLarge("the workbook is larger than the limit", "Keep only the table in it.")
    sheets: dict[str, list[Row]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if not any(name.startswith("xl/worksheets/") for name in archive.namelist()):
                raise Unclear("this is an archive or a document, but no Excel workbook", _SAVE)
            if sum(entry.file_size for entry in archive.infolist()) > 4 * limits.TABLE_BYTES:
                raise too_large
            # With data_only a formula gives the value that the spreadsheet last computed.
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            count = 0
            for page in book.worksheets:
                page.reset_dimensions()  # some programs state them wrongly
                rows = sheets.setdefault(page.title, [])
                for number, values in enumerate(page.iter_rows(values_only=True), start=1):
                    if (count := count + len(values) + 1) > _MOST_CELLS:
                        raise too_large
                    if any(cells := [_spelled(value) for value in values]):
                        rows.append(Row.of(number, cells))
    except (Unclear, TooLarge, MemoryError):
        raise
    except Exception:  # openpyxl raises whatever its parsers meet
        raise Unclear("the workbook is damaged", _SAVE) from None
    return sheets or {"": []}


def _spelled(value: Any) -> str:
    """A cell as text. A number gets an exponent, so that its point cannot mark thousands."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "e0" if "." in text and "e" not in text else text
    return "" if value is None else plain(str(value)).strip()
