"""Draws snowflake.png, a synthetic dendrite with the facets of ice, for wulff_snowflake.mnt."""

from pathlib import Path

import numpy as np
import shapely
from PIL import Image, ImageDraw

SIZE, OVERSAMPLING, TILT = 640, 4, np.radians(10)
SIXTH = np.exp(1j * np.pi / 3)


def needle(start: complex, direction: complex, length: float, width: float) -> np.ndarray:
    """A hexagon stretched along one of its diagonals."""
    corners = width * SIXTH ** np.arange(6)
    return start + direction * (corners + length * (corners.real > 0))


def main() -> None:
    arm = [needle(0, 1, 0, 0.24), needle(0, 1, 0.88, 0.05), needle(0.86, 1, 0, 0.09)]
    for place, length in ((0.38, 0.11), (0.58, 0.2)):
        arm += [needle(place, side, length, 0.04) for side in (SIXTH, 1 / SIXTH)]
    parts = [part * SIXTH**k * np.exp(1j * TILT) for k in range(6) for part in arm]
    flake = shapely.union_all([shapely.Polygon(np.column_stack([z.real, -z.imag])) for z in parts])
    side = SIZE * OVERSAMPLING
    picture = Image.new("L", (side, side), 20)
    corners = (np.array(flake.exterior.coords) + 1) * side / 2
    ImageDraw.Draw(picture).polygon(corners.ravel().tolist(), fill=240)
    picture.reduce(OVERSAMPLING).save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
