"""The outline in an SVG drawing: the largest closed shape that a viewer would show."""

import gzip
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from minorant.core import limits
from minorant.core.arrays import Floats
from minorant.core.errors import InputError
from minorant.model.curves.choice import largest
from minorant.model.curves.svg_document import Document

_SAMPLES = 20_000  # over all curved segments
_PER_SEGMENT = (8, 1024)
_START = re.compile(rb"(\xef\xbb\xbf)?\s*<(\?xml|!--|!DOCTYPE\s+svg|(\w+:)?svg)")

Clips = tuple[tuple[str, str], ...]  # the id of each clip path or mask, and its transform


@dataclass(frozen=True)
class _Line:
    """One subpath, in the coordinates of the page."""

    points: Floats
    closed: bool
    painted: bool
    #: The lightness of its fill from 0 to 1, or None if it is stroked or not filled.
    plain_fill: float | None
    clips: Clips


def unpacked(data: bytes) -> bytes | None:
    """The XML of a file that holds a drawing, compressed or not, or None for any other file."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.TABLE_BYTES)
        except Exception:  # gzip and zlib have no common error class
            return None
    head = data[:4096].replace(b"\0", b"").lstrip(b"\xff\xfe")  # UTF-16 too
    return data if _START.match(head) else None


def outline(data: bytes, path: Path) -> tuple[Floats, list[str]]:
    """The outline as it is displayed, but with y upward; and warnings."""
    import svgelements as svg

    document = Document(data, path)
    drawing = document.parsed()
    try:
        with np.errstate(all="ignore"):
            lines = list(_lines(drawing, ()))
            page = _page(drawing)
    except (ValueError, TypeError, AttributeError, ArithmeticError):
        raise InputError("the drawing has a malformed element", "Export it again.") from None
    if not all((np.abs(line.points) < 1e100).all() for line in lines):
        raise InputError("the drawing has a point that is not finite", "Export it again.")
    loops = [line for line in lines if line.closed and len(line.points) >= 3]
    shown = [(line, points) for line in loops for points in _visible(line, document)]
    grounds = _grounds(shown, page)
    shapes = [entry for entry in shown if not any(entry[1] is points for _, points in grounds)]
    others = any(line.painted and not line.closed for line in lines)
    others |= any(isinstance(element, svg.Image) for element in drawing.elements())
    if grounds and not shapes and others:
        raise InputError(
            "the only closed shape is a rectangle that may be the background or the outline",
            "Close the line that is meant (trace an embedded picture, or load that itself), or "
            "delete everything but the rectangle.",
        )
    # An unpainted shape is invisible, and counts only if there is nothing else.
    candidates = [entry for entry in shapes if entry[0].painted] or shapes or grounds
    points, notes = largest([p for _, p in candidates], "the drawing has no closed path or shape")
    if not any(points is line.points for line, _ in candidates):
        notes.append("A clip path or mask cuts the shape. The part that is visible was taken.")
    if grounds and shapes and (np.ptp(points, axis=0) < 0.03 * np.ptp(grounds[0][1], axis=0)).all():
        notes.append(
            "A rectangle was taken for the background, and a small shape on it for the outline. "
            "If the rectangle is meant, delete the rest."
        )
    if len(candidates) > 1 and not notes and _is_rectangle(points):
        notes.append("The largest shape is a rectangle. If it is only a frame, delete it.")
    return points * [1, -1], notes


def _page(drawing: Any) -> Floats:
    """The size of the view box as it is displayed, which may leave a band of the window empty."""
    window = np.array([drawing.width, drawing.height], dtype=float)
    if drawing.viewbox is None or not drawing.viewbox.width or not drawing.viewbox.height:
        return window
    box = np.array([drawing.viewbox.width, drawing.viewbox.height], dtype=float)
    return box * (window / box).min()


def _lines(node: Any, clips: Clips) -> Iterator[_Line]:
    import svgelements as svg

    own = node.values.get(svg.SVG_STRUCT_ATTRIB, {})
    for key in ("clip-path", "mask"):
        if found := re.match(r"\s*url\(\W*#([^)'\"]+)", own.get(key, "")):
            clips = (*clips, (found[1], node.values.get("transform", "")))
    if isinstance(node, svg.Shape):
        if node.values.get("visibility") not in ("hidden", "collapse"):
            yield from _subpaths(node, clips)
    elif isinstance(node, list):
        for child in node:
            yield from _lines(child, clips)


def _paints(values: dict[str, str], paint: str) -> bool:
    """Whether the "fill" or the "stroke" leaves a mark."""
    amounts = ("opacity", f"{paint}-opacity", f"{paint}-width")
    nothing = any(re.fullmatch(r"\s*(0+\.?0*|\.0+)[a-z%]*\s*", values.get(k, "")) for k in amounts)
    clear = re.fullmatch(r"none|transparent|#\w{6}00|\w{3}a\(.*,\s*0\.?0*\)", values[paint].lower())
    return not nothing and not clear


def _subpaths(element: Any, clips: Clips) -> Iterator[_Line]:
    """Curved segments are sampled. A fill closes a subpath that is open."""
    import svgelements as svg

    filled, stroked = _paints(element.values, "fill"), _paints(element.values, "stroke")
    coloured = (
        filled and not stroked and element.fill is not None and element.fill.value is not None
    )
    segments = list(element.segments(transformed=False))
    curved = sum(not isinstance(segment, svg.Linear | svg.Move) for segment in segments)
    count = int(np.clip(_SAMPLES // max(curved, 1), *_PER_SEGMENT))
    runs: list[list[Floats]] = [[]]
    for segment in segments:
        if isinstance(segment, svg.Move):
            runs.append([])
        if not isinstance(segment, svg.Linear | svg.Move):
            runs[-1].append(
                np.asarray(segment.npoint(np.arange(1, count + 1) / count), dtype=float)
            )
        elif segment.end is not None:
            runs[-1].append(np.array([[segment.end.x, segment.end.y]], dtype=float))
        if isinstance(segment, svg.Close):
            runs.append(runs[-1][-1:])
    # Points are transformed one by one, which is exact also for a sheared arc.
    matrix = element.transform
    linear = np.array([[matrix.a, matrix.b], [matrix.c, matrix.d]], dtype=float)
    for points in (np.vstack(run) for run in runs if len(run) > 1):
        # Editors round their numbers, so a curve often misses its start by a little.
        returns = np.abs(points[-1] - points[0]).max() <= 1e-3 * np.ptp(points, axis=0).max()
        points = points[:-1] if returns else points
        yield _Line(
            points @ linear + np.array([matrix.e, matrix.f], dtype=float),
            bool(returns or (filled and len(points) > 2)),
            filled or stroked,
            element.fill.lightness if coloured else None,
            clips,
        )


def _visible(line: _Line, document: Document) -> list[Floats]:
    """The loop itself, or the outlines of what its clip paths and masks leave of it."""
    if not line.clips or not (whole := shapely.Polygon(line.points)).is_valid:
        return [line.points]
    left = whole
    for name, transform in line.clips:
        if (window := document.window(name, transform)) is None:
            continue
        kind, content = window
        region = shapely.Polygon()
        for each in (each for each in _lines(content, ()) if len(each.points) >= 3):
            piece = shapely.make_valid(shapely.Polygon(each.points))
            hides = kind == "mask" and each.plain_fill is not None and each.plain_fill < 0.05
            region = region.difference(piece) if hides else region.union(piece)
        left = left.intersection(region) if region.area else left
    if left.area >= 0.999 * whole.area:
        return [line.points]
    pieces = (piece for piece in shapely.get_parts(left) if isinstance(piece, shapely.Polygon))
    return [np.array(piece.exterior.coords)[:-1] for piece in pieces if piece.area]


def _is_rectangle(points: Floats) -> bool:
    """Whether a loop is a rectangle along the axes, perhaps with rounded corners."""
    return bool(shapely.Polygon(points).area > 0.97 * np.prod(np.ptp(points, axis=0)))


def _grounds(shown: list[tuple[_Line, Floats]], page: Floats) -> list[tuple[_Line, Floats]]:
    """The rectangles that fill the page, and on a white page the plain white ones."""
    rectangles = [(line, points) for line, points in shown if _is_rectangle(points)]
    filling = [entry for entry in rectangles if (np.ptp(entry[1], axis=0) >= 0.98 * page).all()]
    if any(line.plain_fill not in (None, 1) for line, _ in filling):
        return filling
    return filling + [entry for entry in rectangles if entry[0].plain_fill == 1]
