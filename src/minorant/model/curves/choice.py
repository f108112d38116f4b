"""Which of the closed lines in a file is the outline."""

import numpy as np
import shapely

from minorant.core.arrays import Floats
from minorant.core.errors import InputError

_NOTABLE = 0.05  # of the largest area


def largest(loops: list[Floats], nothing: str) -> tuple[Floats, list[str]]:
    """The loop that spans the most area, and a warning if another outside it is no speck."""
    loops = [loop for loop in loops if len(loop) >= 3]
    if not loops:
        raise InputError(nothing, "It needs one closed outline of at least three points.")
    # By convex hulls, so that a line that crosses itself is refused rather than passed over.
    areas = shapely.area(shapely.convex_hull([shapely.linestrings(loop) for loop in loops]))
    first = int(np.argmax(areas))
    rivals = [loops[k] for k in np.flatnonzero(areas > _NOTABLE * areas[first]) if k != first]
    shape = shapely.Polygon(loops[first])
    inside = sum(bool(shapely.contains_xy(shape, *loop.T).mean() > 0.9) for loop in rivals)
    notes = []
    if inside < len(rivals):
        notes.append(f"The file shows {len(rivals) - inside + 1} shapes. The largest was taken.")
    if inside:
        notes.append(
            "The outline has holes or other shapes inside it, which were ignored. If it is only "
            "a frame, crop the frame away."
        )
    return loops[first], notes
