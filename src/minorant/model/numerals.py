"""Numbers as locales and programs spell them, read by one convention for a whole table."""

import re
import unicodedata

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import brief

_EXPONENT = r"(?:[eEdD][-+]?[0-9]{1,4})?"
_GROUP = "[ '’]"


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}|{_GROUP})[0-9]{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{decimal}[0-9]*)?|{decimal}[0-9]+){_EXPONENT}")


#: By decimal mark. The other mark may group thousands.
_SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}
_PLAIN = str.maketrans("\u2212\u2013\u2010\u2011“”\f", '----""\n', "\u200b\u200e\u200f\ufeff")


class Unclear(Exception):
    """A cell that is no number, or that has two readings."""

    def __init__(self, cause: str, remedy: str, row: int) -> None:
        super().__init__(cause, remedy, row)
        self.cause, self.remedy, self.row = cause, remedy, row


def plain(text: str) -> str:
    """With typographic signs, spaces and full-width digits as in ASCII. Superscripts stay."""
    if not text.isascii():
        wide = re.compile("[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]")
        text = wide.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    return text.translate(_PLAIN)


def is_number(cell: str) -> bool:
    if cell.endswith(",") or (" " in cell and not re.search("[.,]", cell)):
        return False  # "1, 2" and "1 234" are more likely two cells
    return bool(_SPELLINGS["."].fullmatch(cell) or _SPELLINGS[","].fullmatch(cell))


def parse(rows: list[list[str]], separator: str) -> Floats:
    """The cells as numbers. The table as a whole decides whether 1,234 is above 1000."""
    cells = [(number, cell) for number, row in enumerate(rows) for cell in row]
    against = {
        mark: next(((row, cell) for row, cell in cells if not spelling.fullmatch(cell)), None)
        for mark, spelling in _SPELLINGS.items()
    }
    if against["."] and against[","]:
        for row, cell in cells:
            if not any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values()):
                cause = f'"{brief(cell)}" is not a number' if cell else "a cell is empty"
                raise Unclear(cause, "Correct or remove the row.", row)
        (_, first), (row, second) = sorted([against["."], against[","]])
        raise Unclear(f'"{second}" and "{first}" have different decimal marks', "Use one.", row)
    mark = "," if against["."] else "." if against[","] else _likely_mark(cells, separator)
    table = str.maketrans(f"{mark}dD", ".ee", " '’" + ("," if mark == "." else "."))
    values = np.array([float(cell.translate(table)) for _, cell in cells])
    if not np.isfinite(values).all():
        row, cell = cells[int(np.argmin(np.isfinite(values)))]
        raise Unclear(f'"{brief(cell)}" is too large', "Rescale the table.", row)
    return values.reshape(len(rows), -1)


def _likely_mark(cells: list[tuple[int, str]], separator: str) -> str:
    """Where every mark has three digits after it, and so could also group thousands."""
    commas, points = ([(r, c) for r, c in cells if mark in c] for mark in ",.")
    # Grouping leaves small numbers without a mark, which a fixed count of decimals never does.
    bare = len(commas) + len(points) < len(cells)
    if not commas and not (points and bare and separator == ";"):
        return "."
    if not points and (separator == ";" or not (bare or separator == ",")):
        return ","
    row, cell = (commas or points)[0]
    raise Unclear(
        f'"{cell}" may have a decimal mark or a separator of thousands',
        "Save the table without separators of thousands, and with another count of decimals.",
        row,
    )
