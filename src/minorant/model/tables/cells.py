"""Rows of cells, and which cells are numbers."""

import itertools
import re
import unicodedata
from dataclasses import dataclass

_EXPONENT = r"(?:[eEdD][-+]?[0-9]{1,4})?"
_GROUP = "[ '’]"


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    fraction = rf"(?:{decimal}[0-9]*)?"
    ungrouped = rf"(?:[0-9]+{fraction}|{decimal}[0-9]+){_EXPONENT}"
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{group}|{_GROUP})[0-9]{{3}})+{fraction}"
    return re.compile(rf"[-+]?(?:{ungrouped}|{grouped})")


#: How a number is written, by decimal mark. The other mark may group thousands.
SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}
_PLAIN = str.maketrans("\u2212\u2013\u2010\u2011“”\f", '----""\n', "\u200b\u200e\u200f\ufeff")
_WIDE = re.compile("[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]")
_WHOLE = re.compile(r"[0-9]{1,15}([.,]0*)?|[0-9]\.[0-9]*e\+0[0-9]")


class Unclear(Exception):
    """A table that has no reading, or two."""

    def __init__(self, cause: str, remedy: str, line: int | None = None) -> None:
        super().__init__(cause, remedy, line)
        self.cause, self.remedy, self.line = cause, remedy, line


@dataclass(frozen=True)
class Row:
    """`cells` ends with the last one that is filled. `blanks` counts the empty ones after it."""

    line: int
    cells: list[str]
    numbers: int
    blanks: int

    @classmethod
    def of(cls, line: int, cells: list[str]) -> "Row":
        filled = list(cells) or [""]
        while len(filled) > 1 and not filled[-1]:
            filled.pop()
        return cls(line, filled, sum(map(is_number, filled)), max(0, len(cells) - len(filled)))


def plain(text: str) -> str:
    """With typographic signs, spaces and full-width digits as in ASCII. Superscripts stay."""
    if not text.isascii():
        text = _WIDE.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    return text.translate(_PLAIN)


def is_number(cell: str) -> bool:
    """A number in brackets counts as one here, so that it is refused and not taken for a label."""
    if cell[:1] == "(" and cell[-1] == ")":
        cell = cell[1:-1].strip()
    if cell.endswith(",") or (" " in cell and not re.search("[.,]", cell)):
        return False  # "1, 2" and "1 234" are more likely two cells
    return bool(SPELLINGS["."].fullmatch(cell) or SPELLINGS[","].fullmatch(cell))


def counting_from(cells: list[str]) -> int | None:
    """The first of these cells, if they are whole numbers that count up as an index does.

    From 0 or 1 a few may be missing, as after rows were deleted.
    """
    if not all(map(_WHOLE.fullmatch, cells)):
        return None
    numbers = [float(cell.replace(",", ".")) for cell in cells]
    steps = [b - a for a, b in itertools.pairwise(numbers)]
    if any(number % 1 for number in numbers) or min(steps, default=1) < 1:
        return None
    regular = steps.count(1)
    counts = regular == len(steps) or (numbers[0] <= 1 and regular > 0.8 * len(steps))
    return int(numbers[0]) if counts else None
