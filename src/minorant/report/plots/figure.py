"""Choosing what to draw for a result, and writing the figure."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from minorant.core.errors import InputError
from minorant.core.files import check_writable, replacing
from minorant.core.registry import import_all
from minorant.report.text import bounds, rounded_outward

if TYPE_CHECKING:
    from minorant.report.result import Result

Applies = Callable[["Result"], bool]
Painter = Callable[["Result", Figure], None]
_painters: list[tuple[int, Applies, Painter]] = []

# Users' names must stay text, whatever dollar signs they hold.
STYLE: Any = {"text.parse_math": False, "axes.formatter.use_mathtext": False, "font.size": 10}


def painter(applies: Applies, rank: int = 50) -> Callable[[Painter], Painter]:
    """Register a function that fills a figure. Of those that apply, the lowest rank is used."""

    def decorate(paint: Painter) -> Painter:
        _painters.append((rank, applies, paint))
        return paint

    return decorate


def check_path(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower().lstrip(".") not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f'"{path}" is not the name of a picture', "End it in .png, .pdf or .svg.")


def write(figure: Figure, path: Path) -> None:
    check_path(path)
    with replacing(path) as scratch, matplotlib.rc_context(STYLE):
        figure.savefig(scratch, dpi=150)


def draw(result: "Result", path: Path | None) -> Figure:
    import_all("minorant.report.plots")
    import_all("minorant.methods", lambda name: name == "plot")
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(8, 4.5), layout="constrained")
        for _, applies, paint in sorted(_painters, key=lambda entry: entry[0]):
            if applies(result):
                paint(result, figure)
                break
        else:
            figure.text(0.5, 0.5, "There is no candidate to draw.", ha="center")
        figure.suptitle(_headline(result), fontsize=11)
    if path is not None:
        write(figure, path)
    return figure


def _headline(result: "Result") -> str:
    parts = [] if result.value is None else [f"value {result.value:.9g}"]
    for label, bound, scope in bounds(result):
        name = "discrete bound" if scope == "discretized" else label
        name = "unchecked estimate" if result.rigor == "estimate" else name
        parts.append(f"{name} {rounded_outward(bound, result.sense, 9)}")
    return f"{result.status}: {', '.join(parts)}".rstrip(": ")
