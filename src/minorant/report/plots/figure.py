"""Choosing what to draw for a result, and writing the figure."""

import io
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from minorant.core.errors import InputError
from minorant.core.files import check_writable, replacing
from minorant.core.registry import import_all
from minorant.report import text
from minorant.report.plots.sheet import STYLE, Sheet

if TYPE_CHECKING:
    from minorant.report.result import Result

Painter = Callable[["Result", Sheet], None]


@dataclass(frozen=True)
class _Entry:
    rank: int
    details: type | None
    part: type | None
    paint: Painter

    def applies(self, result: "Result") -> bool:
        if self.details is not None and self.details.__name__ not in result._records:
            return False
        parts = (result.solution[name] for name in result.solution)
        return any(isinstance(part, self.part or object) for part in parts)


_painters: list[_Entry] = []


def painter(
    *,
    details: type | None = None,
    part: type | None = None,
    rank: int | None = None,
) -> Callable[[Painter], Painter]:
    """Register a function that draws results with a candidate.

    It is used for results that hold a record of the class `details`, or a part of the solution of
    the class `part`, or both if both are given. Of the painters that apply, the lowest rank wins,
    and by default one for a record goes before one for a part.
    """

    def decorate(paint: Painter) -> Painter:
        default = 50 if details else 80
        _painters.append(_Entry(default if rank is None else rank, details, part, paint))
        return paint

    return decorate


def check_path(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower().lstrip(".") not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f'"{path}" is not the name of a picture', "End it in .png, .pdf or .svg.")


def write(figure: Figure, path: Path) -> None:
    check_path(path)
    content = io.BytesIO()  # on a full disk, Matplotlib's PDF writer would hide the cause
    with matplotlib.rc_context(STYLE):
        figure.savefig(content, format=path.suffix.lower().lstrip("."), dpi=150)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getvalue())


def draw(
    result: "Result",
    path: str | os.PathLike[str] | None = None,
    *,
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    """Draw a result on a new figure, or its main panel on `ax`, and write it to `path`."""
    import_all("minorant.report.plots")
    import_all("minorant.methods", lambda name: name == "plot")
    sheet = Sheet(ax)
    with sheet.style():
        entries = [entry for entry in _painters if entry.applies(result)]
        if entries:
            min(entries, key=lambda entry: entry.rank).paint(result, sheet)
        else:
            _paint_nothing(result, sheet)
        sheet.entitle(title, text.headline(result))
    if path is not None:
        write(sheet.figure, Path(path))
    return sheet.figure


def _paint_nothing(result: "Result", sheet: Sheet) -> None:
    axes = sheet.panel((7, 2))
    note = (
        "No plot shows a candidate of this kind." if result.solution else "There is no candidate."
    )
    axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
    axes.set_axis_off()
