"""A mesh file as simplices and named groups."""

import itertools
from dataclasses import dataclass

import numpy as np

from minorant.core import limits
from minorant.core.arrays import Floats, Integers
from minorant.core.errors import InputError
from minorant.core.files import read_bytes
from minorant.model.data_files import DataFile, Reading
from minorant.model.meshes.contents import Block, Contents, Unreadable
from minorant.model.meshes.formats import read_other
from minorant.model.meshes.gmsh import is_gmsh, read_gmsh
from minorant.model.meshes.splitting import KINDS, SIMPLICES, simplices

_NAMES = ("points", "segments", "triangles", "tetrahedra")


@dataclass(frozen=True)
class FileMesh:
    """`points` is (count, dimension) and `cells` holds the simplices, in the file's order.

    A group is a union of closed simplices, given as one array of their corners for each dimension.
    """

    points: Floats
    cells: Integers
    groups: dict[str, tuple[Integers, ...]]
    reading: Reading


def read_mesh(file: DataFile) -> FileMesh:
    """The cells of the highest dimension make the mesh. Those of lower ones only mark groups."""
    data = read_bytes(file.path, limits.TABLE_BYTES)
    try:
        with np.errstate(all="ignore"):
            gmsh = is_gmsh(data)
            return _mesh(
                file, read_gmsh(data) if gmsh else read_other(file.path, data, file.stored)
            )
    except Unreadable as error:
        cause, remedy = error.cause, error.remedy
    except (ValueError, IndexError, OverflowError, TypeError):
        cause, remedy = "it is damaged: its counts and its numbers do not agree", "Save it again."
    raise InputError(f'cannot read the mesh "{file.name}": {cause}', remedy)


def _mesh(file: DataFile, contents: Contents) -> FileMesh:
    dimension = max((block.dimension for block in contents.blocks if len(block.corners)), default=0)
    if not dimension:
        raise Unreadable("it holds no cells", "Mesh the geometry before you save it.")
    blocks = [b for b in contents.blocks if b.dimension == dimension and len(b.corners)]
    for block in blocks:
        _check_block(block, len(contents.points))
    used = np.unique(np.concatenate([np.ravel(block.corners) for block in blocks])).astype(np.int64)
    points = _flat(contents.points[used], dimension)
    rows = np.full(len(contents.points) + 1, -1)  # the last entry takes the mark -1 to itself
    rows[used] = np.arange(len(used))

    def split(block: Block) -> Integers:
        corners = rows[np.asarray(block.corners, dtype=np.int64)]
        inside = corners[(corners >= 0).all(axis=1)]
        return simplices(Block(block.kind, block.dimension, inside), points)

    cells = np.concatenate([split(block) for block in blocks])
    groups = {name: _of_nodes(rows[nodes], cells) for name, nodes in contents.node_sets.items()}
    for name, members in contents.groups.items():
        pieces = [p for block in members if block.kind in KINDS and len(p := split(block))]
        # Gmsh numbers curves and surfaces apart, and where a name is both, the facets are meant.
        facets = [piece for piece in pieces if piece.shape[1] == dimension]
        by_width = itertools.groupby(sorted(facets or pieces, key=_width), key=_width)
        groups[name] = tuple(np.concatenate(list(run)) for _, run in by_width) or groups.get(
            name, ()
        )
    groups = {name: group for name, group in groups.items() if group}

    extent = f"{len(cells):,} {_NAMES[dimension]} on {len(points):,} nodes"
    if others := sum(len(block.corners) for block in blocks if block.kind not in SIMPLICES):
        extent += f", after splitting {others:,} {'quadrilaterals' if dimension == 2 else 'cells'}"
    if groups:
        extent += f"; parts {', '.join(list(groups)[:12])}{' and more' * (len(groups) > 12)}"
    return FileMesh(points, cells, groups, file.record("mesh", extent, "xyz"[:dimension], points))


def _width(corners: Integers) -> int:
    return corners.shape[1]


def _check_block(block: Block, nodes: int) -> None:
    if block.kind not in KINDS:
        curved = block.kind.startswith(KINDS)
        raise Unreadable(
            f'it holds cells of the unsupported type "{block.kind}"',
            "Save the mesh at order 1." if curved else f"Mesh it with {_NAMES[block.dimension]}.",
        )
    if np.min(block.corners) < 0 or np.max(block.corners) >= nodes:
        raise Unreadable("a cell has a corner that is no point", "Save it again.")


def _flat(points: Floats, dimension: int) -> Floats:
    """The first `dimension` coordinates, if the others are constant."""
    if not (np.abs(points) < 1e100).all():
        raise Unreadable("it has a coordinate that is not finite", "Save it again.")
    extents = np.ptp(points, axis=0)
    if points.shape[1] < dimension or extents[dimension:].max(initial=0) > 1e-9 * extents.max():
        if dimension == 1:
            remedy = "If they outline a region, mesh it (in Gmsh, add a Physical Surface)."
        else:
            remedy = "Put a flat mesh in a plane z = constant, or fill a surface with tetrahedra."
        place = ("along the x axis", "in the x-y plane", "in space")[dimension - 1]
        raise Unreadable(f"its {_NAMES[dimension]} do not lie {place}", remedy)
    return np.ascontiguousarray(points[:, :dimension])


def _of_nodes(nodes: Integers, cells: Integers) -> tuple[Integers, ...]:
    """A set of nodes, with the facets of the boundary whose corners all belong to it."""
    nodes, width = nodes[nodes >= 0], cells.shape[1] - 1
    facets = cells[:, list(itertools.combinations(range(width + 1), width))].reshape(-1, width)
    facets = np.sort(facets[np.isin(facets, nodes).all(axis=1)], axis=1)
    distinct, counts = np.unique(facets, axis=0, return_counts=True)
    return tuple(piece for piece in (nodes[:, None], distinct[counts == 1]) if len(piece))
