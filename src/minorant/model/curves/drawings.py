"""The outline in an SVG drawing."""

import io
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from minorant.core import limits
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, Location
from minorant.core.files import read_bytes
from minorant.model.curves.choice import largest

_SAMPLES = 20_000  # over all curved segments
_PER_SEGMENT = (8, 1024)


def outline(path: Path) -> tuple[Floats, list[str]]:
    """The largest closed line, transformed as it is displayed but with y upward; and warnings."""
    import svgelements as svg

    data = read_bytes(path, limits.TABLE_BYTES)
    try:
        drawing = svg.SVG.parse(io.BytesIO(data), on_error="raise")
        loops = [
            loop
            for element in drawing.elements()
            if isinstance(element, svg.Shape) and element.values.get("visibility") != "hidden"
            for loop in _loops(element)
        ]
        page = (
            np.array([drawing.width, drawing.height], dtype=float)
            if isinstance(drawing, svg.SVG)
            else np.full(2, np.inf)
        )
    except ParseError as error:
        line, column = error.position
        cause = f"this is not valid SVG: {str(error).partition(':')[0]}"
        raise InputError(cause, "Export it again.", Location(str(path), line, column + 1)) from None
    except MemoryError:
        raise
    except Exception:  # svgelements has no error class of its own
        raise InputError("the drawing has a malformed element", "Export it again.") from None
    if not all((np.abs(loop) < 1e100).all() for loop in loops):
        raise InputError("the drawing has a point that is not finite", "Export it again.")
    shapes = [loop for loop in loops if not _is_page(loop, page)] or loops
    points, notes = largest(shapes, "the drawing has no closed path or shape")
    return points * [1, -1], notes


def _loops(element: Any) -> list[Floats]:
    """The subpaths that are closed, or that a fill closes."""
    import svgelements as svg

    filled = element.fill is not None and element.fill.value is not None
    # Points are transformed one by one, which is exact also for a sheared arc.
    matrix = element.transform
    segments = list(element.segments(transformed=False))
    curved = sum(not isinstance(segment, svg.Linear | svg.Move) for segment in segments)
    count = int(np.clip(_SAMPLES // max(curved, 1), *_PER_SEGMENT))
    runs: list[list[Floats]] = [[]]
    for segment in segments:
        if isinstance(segment, svg.Move):
            runs.append([])
        if isinstance(segment, svg.Linear | svg.Move):
            runs[-1].append(np.array([[segment.end.x, segment.end.y]], dtype=float))
        else:
            runs[-1].append(
                np.asarray(segment.npoint(np.arange(1, count + 1) / count), dtype=float)
            )
        if isinstance(segment, svg.Close):
            runs.append([runs[-1][-1]])
    loops = []
    for points in (np.vstack(run) for run in runs if run):
        # Editors round their numbers, so a curve often misses its start by a little.
        if np.abs(points[-1] - points[0]).max() <= 1e-3 * np.ptp(points, axis=0).max():
            points = points[:-1]
        elif not filled:
            continue
        linear = np.array([[matrix.a, matrix.b], [matrix.c, matrix.d]], dtype=float)
        loops.append(points @ linear + np.array([matrix.e, matrix.f], dtype=float))
    return loops


def _is_page(loop: Floats, page: Floats) -> bool:
    """Whether this is a rectangle behind the whole drawing."""
    if not 4 <= len(loop) <= 5:
        return False
    low, high = loop.min(axis=0), loop.max(axis=0)
    corners = np.minimum(loop - low, high - loop).max() <= 1e-6 * (high - low).max()
    return bool(corners and (high - low >= 0.98 * page).all())
