"""Quadrilaterals, hexahedra, wedges and pyramids as simplices that fit together."""

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.model.meshes.contents import Block

SIMPLICES = ("vertex", "line", "triangle", "tetra")
#: The faces of each solid, each with its corners in order around it.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}
KINDS = (*SIMPLICES, "quad", *_FACES)


def simplices(block: Block, points: Floats) -> Integers:
    """The cells of a block as simplices. `points` has a column for each axis of the mesh."""
    corners = np.asarray(block.corners, dtype=np.int64)
    if block.kind in SIMPLICES:
        return corners
    if block.kind == "quad":
        pieces = _in_plane(corners, points) if points.shape[1] == 2 else _fan(corners)
    else:
        pieces = _pulled(corners, _FACES[block.kind])
    # Some programs write a triangle as a quadrilateral with a repeated corner, and so on.
    return pieces[np.diff(np.sort(pieces, axis=1), axis=1).all(axis=1)]


def _halves(quads: Integers, first: Integers) -> Integers:
    """Two triangles for each quadrilateral, cut along the diagonal from its corner `first`."""
    turned = np.take_along_axis(quads, (first[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def _in_plane(quads: Integers, points: Floats) -> Integers:
    """Along the shorter diagonal, unless that lies outside the cell or leaves a flat triangle."""
    z = points[quads] @ [1, 1j]
    turns = ((z - np.roll(z, 1, axis=1)).conj() * (np.roll(z, -1, axis=1) - z)).imag
    area = turns.sum(axis=1, keepdims=True)
    reflex = turns * np.sign(area) <= 1e-6 * np.abs(area)
    second_is_shorter = np.abs(z[:, 3] - z[:, 1]) < (1 - 1e-9) * np.abs(z[:, 2] - z[:, 0])
    return _halves(quads, np.where(reflex.any(axis=1), reflex.argmax(axis=1), second_is_shorter))


def _fan(faces: Integers) -> Integers:
    """Faces in space are cut from their lowest-numbered node, so both neighbours cut alike."""
    return faces if faces.shape[1] == 3 else _halves(faces, faces.argmin(axis=1))


def _pulled(solids: Integers, faces: list[tuple[int, ...]]) -> Integers:
    """The pulling triangulation: the cone from a cell's lowest-numbered node over its far faces."""
    apex, cones = solids.min(axis=1), []
    for face in faces:
        far = (solids[:, face] != apex[:, None]).all(axis=1)
        cones.append(np.column_stack([apex[far].repeat(len(face) - 2), _fan(solids[far][:, face])]))
    return np.concatenate(cones)
