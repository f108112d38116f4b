"""Curves from formulas and from files."""

from typing import Any

import numpy as np
import sympy

from minorant.core import limits
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, Location, brief
from minorant.core.files import read_bytes
from minorant.core.registry import whole
from minorant.model.curves import drawings, pictures
from minorant.model.curves.curve import Curve
from minorant.model.curves.smoothing import smoothed
from minorant.model.data_files import DataFile, Reading
from minorant.model.domains import Box, Coordinate
from minorant.model.expressions import constant, scalar
from minorant.model.numeric import evaluate_finite
from minorant.model.polygons import simple_outline
from minorant.model.tables import read_table
from minorant.model.unknowns import unknowns_in
from minorant.model.vocabulary import word

_MOST_POINTS = 1_000_000
_PICTURE_SMOOTHING = 2.0  # pixels


@word
def parametric(x: Any, y: Any, s: Any, points: Any = 1000) -> Curve:
    """The closed curve (x(s), y(s)), sampled at equal steps of s.

    Args:
        x: The first coordinate, as an expression in s.
        y: The second coordinate.
        s: The coordinate of an interval, over which the curve runs exactly once around.
        points: The number of samples.

    Returns:
        The closed curve.

    Example:
        >>> from sympy import cos, pi, sin
        >>> (s,) = mn.interval(0, 2 * pi).coordinates
        >>> round(mn.parametric(2 * cos(s), sin(s), s).area, 3)
        6.283
    """
    if not (isinstance(s, Coordinate) and isinstance(s.domain, Box) and s.domain.dimension == 1):
        raise InputError(
            f"the parameter of a curve must be the coordinate of an interval, not {brief(s)}",
            "Write parametric(cos(s), sin(s), s in interval(0, 2*pi)).",
        )
    try:
        count = whole(3, _MOST_POINTS)(points)
    except ValueError as error:
        raise InputError(f"a curve cannot have {brief(points)} points", f"Give {error}.") from None
    formulas = sympy.Tuple(scalar(x, "the curve's x"), scalar(y, "the curve's y"))
    if strangers := (formulas.free_symbols - {s}) | unknowns_in(formulas):
        raise InputError(
            f"the curve depends on {min(map(str, strangers))}", f"Write it in {s} alone."
        )
    start, end = s.domain.sides[0]
    steps = np.linspace(float(start), float(end), count + 1)
    samples = np.column_stack([evaluate_finite(formula, {s: steps}) for formula in formulas])
    gap = np.abs(samples[-1] - samples[0]).max()
    # An interval such as (0, 6.2832) misses by less than a step, and does no harm.
    if gap > np.abs(np.diff(samples, axis=0)).max(axis=1).mean() / 2:
        ends = (f"({a:.6g}, {b:.6g})" for a, b in samples[[0, -1]])
        raise InputError(
            "the curve is not closed: it runs from {} to {}".format(*ends),
            f"Let {s} run over exactly one turn.",
        )
    return Curve(
        simple_outline(samples[:-1]), "central", f"parametric({brief(formulas, 40)[1:-1]})"
    )


@word
def load(
    file: Any, smoothing: Any = None, columns: Any = None, sheet: Any = None, decimal: Any = None
) -> Curve:
    """The outline in a table of points, an SVG drawing, or a picture of a silhouette.

    Args:
        file: The file's name. Its content says which kind it is, whatever its ending.
        smoothing: The length, in the file's units, below which detail is taken for noise. It is
            2 pixels for a picture and 0 otherwise.
        columns: For a table, the titles of the columns of x and y, or their numbers from 1.
        sheet: For a workbook, the name or the number of the sheet, if several hold numbers.
        decimal: For a table, the decimal mark, "." or ",", if the file does not show which it is.

    Returns:
        The closed curve. Its `reading` says what was read.

    Example:
        >>> mn.load("examples/snowflake.png").reading.kind
        'picture'
    """
    source = DataFile(file, 'load("outline.csv")')
    width = None if smoothing is None else float(constant(smoothing, "the smoothing"))
    if width is not None and width < 0:
        raise InputError(f"the smoothing cannot be {width:g}", "Give a length of 0 or more.")
    try:
        options = {"columns": columns, "sheet": sheet, "decimal": decimal}
        points, reading = _outline(source, options)
        notes = reading.warnings
        if width is None and reading.kind == "picture":
            width = _PICTURE_SMOOTHING
        if width:
            points = smoothed(points, width)
        elif width is None and _follows_pixels(points):
            notes += (
                "The outline seems to follow pixel edges, which fakes fourfold or eightfold "
                "symmetry. Load the picture itself, or add smoothing = 2 (in pixels) to load.",
            )
        return Curve(points, "edge", f'load("{source.name}")', notes, reading)
    except InputError as error:
        if error.location is None and str(source.path) not in error.cause:
            error.cause = f'in "{source.name}", {error.cause}'
        raise


def _outline(source: DataFile, options: dict[str, Any]) -> tuple[Floats, Reading]:
    data = read_bytes(source.path, 4 * limits.PICTURE_PIXELS)
    drawing = drawings.unpacked(data)
    if drawing is None and not pictures.is_picture(data):
        table = read_table(source, outline=True, **options)
        lines = [Location(str(source.path), line) for line in table.lines]
        return simple_outline(table.values, lines), table.reading
    kind = "drawing" if drawing else "picture"
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{given[0]} is an option for tables, not for a {kind}", "Leave it out.")
    if drawing:
        points, notes = drawings.outline(drawing, source.path)
    else:
        points, notes = pictures.trace(data, lenient=source.stored)
    points = simple_outline(points)
    extent = f"an outline of {len(points):,} points, in pixels with y upward"
    return points, source.record(kind, extent, "xy", points, notes)


def _follows_pixels(points: Floats) -> bool:
    """Whether there are many edges, all along the axes or diagonals, and many of one length."""
    dx, dy = np.abs(np.roll(points, -1, axis=0) - points).T
    steps = np.maximum(dx, dy)
    aligned = np.minimum(np.minimum(dx, dy), np.abs(dx - dy)) <= 0.02 * steps
    headings = np.round(np.arctan2(dy, dx) / (np.pi / 4))
    turns = (headings != np.roll(headings, 1)).sum()
    return bool(turns >= 30 and aligned.mean() > 0.9 and (steps < 2.1 * steps.min()).mean() > 0.3)
