"""Numbers as locales and programs spell them, read by one convention for a whole table."""

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import brief
from minorant.model.tables.cells import SPELLINGS, Row, Unclear, is_number

Cell = tuple[int, str]  # a line and a text


def _cells(body: list[Row], columns: list[int]) -> list[Cell]:
    return [(row.line, row.cells[k]) for row in body for k in columns]


def _misfit(cells: list[Cell], mark: str) -> Cell | None:
    """The first cell that is no number if `mark` is the decimal mark."""
    return next((cell for cell in cells if not SPELLINGS[mark].fullmatch(cell[1])), None)


def _converted(text: str, mark: str) -> float:
    return float(text.translate(_TO_PYTHON[mark]))


_TO_PYTHON = {m: str.maketrans(f"{m}dD", ".ee", " '’" + other) for m, other in (".,", ",.")}


def decimal_mark(body: list[Row], chosen: list[int], separator: str, lenient: bool) -> str:
    """The mark that the table as a whole shows. One cell such as 0.5 or 1,25 settles it.

    `lenient` takes the likelier reading where there are two, as the first release did.
    """
    cells = _cells(body, chosen)
    no_point, no_comma = _misfit(cells, "."), _misfit(cells, ",")
    if no_point and no_comma:
        for line, text in cells:
            if not any(spelling.fullmatch(text) for spelling in SPELLINGS.values()):
                raise _no_number(line, text)
        (_, first), (line, second) = sorted([no_point, no_comma])
        raise Unclear(f'"{second}" and "{first}" have different decimal marks', "Use one.", line)
    if no_point or no_comma:
        return "," if no_point else "."

    # Every mark has three digits after it, and so could also group thousands.
    marked = [cell for cell in cells if "," in cell[1] or "." in cell[1]]
    commas = any("," in text for _, text in marked)
    if not marked or (separator == "," and not commas):
        return "."
    if lenient:
        return "," if commas else "."
    others = [c for c in _cells(body, list(range(len(body[0].cells)))) if is_number(c[1])]
    if len(possible := [mark for mark in SPELLINGS if not _misfit(others, mark)]) == 1:
        return possible[0]
    line, text = marked[0]
    small, large = sorted(SPELLINGS, key=lambda mark: abs(_converted(text, mark)))
    raise Unclear(
        f'"{text}" may be {_converted(text, small):g} or, with a separator of thousands, '
        f"{_converted(text, large):g}",
        f'Add decimal = "{small}" for the first reading, or decimal = "{large}" for the second.',
        line,
    )


def parse(body: list[Row], chosen: list[int], mark: str) -> Floats:
    cells = _cells(body, chosen)
    if misfit := _misfit(cells, mark):
        line, text = misfit
        if any(spelling.fullmatch(text) for spelling in SPELLINGS.values()):
            cause = f'"{text}" is not a number with the decimal mark "{mark}"'
            raise Unclear(cause, "Correct the cell, or the option decimal.", line)
        raise _no_number(line, text)
    values = np.array([_converted(text, mark) for _, text in cells])
    if not np.isfinite(values).all():
        line, text = cells[int(np.argmin(np.isfinite(values)))]
        raise Unclear(f'"{brief(text)}" is too large', "Rescale the table.", line)
    return values.reshape(len(body), -1)


def _no_number(line: int, text: str) -> Unclear:
    if is_number(text):
        bare = text.strip("( )")
        return Unclear(
            f'"{text}" may be the negative -{bare}, as accountants write it, or {bare} in brackets',
            "Write it without brackets, and with a minus sign if it is negative.",
            line,
        )
    cause = f'"{brief(text)}" is not a number' if text else "a cell is empty"
    return Unclear(cause, "Correct or remove the row.", line)
