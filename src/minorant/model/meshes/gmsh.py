"""Gmsh's format MSH, versions 2, 4.0 and 4.1, as text or binary.

The format is defined in the chapter "Gmsh file formats" of Gmsh's reference manual. We read it
ourselves because meshio fails on version 4.0 as Gmsh writes it, on parametric nodes and on files
in which only some cells belong to a group, and it keeps one group of each entity.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.model.meshes.contents import Block, Contents, Unreadable

#: By Gmsh's number of an element type: its name, its dimension and its count of nodes.
_TYPES = {
    15: ("vertex", 0, 1),
    1: ("line", 1, 2),
    2: ("triangle", 2, 3),
    3: ("quad", 2, 4),
    4: ("tetra", 3, 4),
    5: ("hexahedron", 3, 8),
    6: ("wedge", 3, 6),
    7: ("pyramid", 3, 5),
}
_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_NAME = re.compile(rb'^\s*(\d+)\s+(-?\d+)\s+"(.*)"', re.MULTILINE)

Entity = tuple[int, int]  # a dimension and a tag
#: An element type, the node tags of each cell, and the physical groups that all these cells are in.
Elements = tuple[int, Integers, list[int]]


def is_gmsh(data: bytes) -> bool:
    return data.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"$") and (
        b"$MeshFormat" in data or b"$NOD" in data[:20]
    )


class _Numbers:
    """The numbers of one section in turn. `binary` holds a byte order, and is empty for text."""

    def __init__(self, data: bytes, binary: str, size_bytes: int) -> None:
        self.binary, self._data, self._at = binary, data, 0
        self._codes = {"int": "i4", "size": f"u{size_bytes}", "real": "f8"}
        self._text = None if binary else np.array(data.split(), dtype=float)

    def table(self, rows: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """`rows` records, as one array (rows, width) for each (type, width) of their layout."""
        if rows < 0:
            raise ValueError("a negative count")
        if self._text is None:
            layout = np.dtype([("", self.binary + self._codes[t], (n,)) for t, n in columns])
            records = np.frombuffer(self._data, layout, rows, self._at)
            self._at += records.nbytes
            parts = [records[name] for name in layout.names or ()]
        else:
            ends = np.cumsum([width for _, width in columns])
            flat = self._text[self._at : self._at + rows * int(ends[-1])]
            self._at += len(flat)
            parts = np.split(flat.reshape(rows, ends[-1]), ends[:-1], axis=1)
        kinds = (float if kind == "real" else np.int64 for kind, _ in columns)
        return [part.astype(kind) for part, kind in zip(parts, kinds, strict=True)]

    def take(self, kind: str, count: int = 1) -> list:
        return self.table(count, (kind, 1))[0].ravel().tolist()

    def counted(self) -> list[int]:
        """A count, and that many tags."""
        return self.take("int", *self.take("size"))

    def leading_count(self) -> int:
        """In version 2 a section opens with a count, which is text even in a binary file."""
        if self._text is not None:
            return self.take("int")[0]
        self._at = self._data.index(b"\n") + 1
        return int(self._data[: self._at])

    def rest(self) -> list[int]:
        assert self._text is not None
        return self._text[self._at :].astype(np.int64).tolist()


def read_gmsh(data: bytes) -> Contents:
    sections = dict(_sections(data.removeprefix(b"\xef\xbb\xbf")))
    if "MeshFormat" not in sections:
        raise Unreadable("it has Gmsh's format 1, which is not read", "Save it in version 4.1.")
    line, _, one = sections["MeshFormat"].partition(b"\n")
    version, is_binary, size_bytes = map(float, line.split())
    if not (2 <= version < 3 or version in (4, 4.1)):
        raise Unreadable(f"Gmsh's format {version:g} is not read", "Save it in version 4.1 or 2.2.")
    binary = ("<" if one.startswith(b"\1") else ">") if is_binary else ""

    def numbers(name: str) -> _Numbers:
        if name not in sections:
            raise Unreadable(f"it has no section ${name}", "Mesh the geometry before you save it.")
        return _Numbers(sections[name], binary, int(size_bytes))

    if version < 3:
        parametric = "ParametricNodes" in sections
        nodes = numbers("ParametricNodes" if parametric else "Nodes")
        tags, points = _nodes_2(nodes, parametric)
        elements = list(_elements_2(numbers("Elements")))
    else:
        # Some programs write "4" for version 4.1, which opens its nodes with four numbers.
        old = version == 4 and (
            bool(binary) or len(sections.get("Nodes", b"").split(b"\n", 1)[0].split()) == 2
        )
        physical: dict[Entity, list[int]] = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                physical |= _entities(numbers(name), old, partitioned=name != "Entities")
        tags, points = _nodes_4(numbers("Nodes"), old)
        elements = list(_elements_4(numbers("Elements"), old, physical))
    return _assembled(tags, points, elements, sections.get("PhysicalNames", b""))


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while opening := _SECTION.search(data, position):
        name = opening[1].decode()
        if name == "NOD":
            return
        position = data.find(b"$End" + opening[1], opening.end())
        if position < 0:
            raise Unreadable(f"it is cut off inside its section ${name}", "Save or copy it again.")
        yield name, data[opening.end() : position]
        position += 1


def _node_count(element_type: int) -> int:
    if element_type not in _TYPES:
        raise Unreadable(
            f"it holds cells of higher order (Gmsh's type {element_type})",
            "Save the mesh at order 1.",
        )
    return _TYPES[element_type][2]


def _nodes_2(numbers: _Numbers, parametric: bool) -> tuple[Integers, Floats]:
    count = numbers.leading_count()
    if not parametric:
        tags, points = numbers.table(count, ("int", 1), ("real", 3))
        return tags.ravel(), points
    nodes = []
    for _ in range(count):
        nodes.append([*numbers.take("int"), *numbers.take("real", 3)])
        dimension, _ = numbers.take("int", 2)
        numbers.take("real", dimension % 3)
    table = np.reshape(nodes, (count, 4))
    return table[:, 0].astype(np.int64), table[:, 1:]


def _elements_2(numbers: _Numbers) -> Iterator[Elements]:
    count = numbers.leading_count()
    cells: list[tuple[int, int, list[int]]] = []  # each as its type, its group and its nodes
    if numbers.binary:
        while len(cells) < count:
            kind, rows, tags = numbers.take("int", 3)
            (table,) = numbers.table(max(rows, 1), ("int", 1 + tags + _node_count(kind)))
            cells += [(kind, row[1] if tags else 0, row[1 + tags :]) for row in table.tolist()]
    else:
        entries, at = numbers.rest(), 0
        for _ in range(count):
            _, kind, tags = entries[at : at + 3]
            first = at + 3 + abs(tags)
            group, at = entries[at + 3] if tags else 0, first + _node_count(kind)
            cells.append((kind, group, entries[first:at]))
    for (kind, group), run in itertools.groupby(cells, key=lambda cell: cell[:2]):
        corners = np.array([cell[2] for cell in run], dtype=np.int64)
        yield kind, corners.reshape(len(corners), _node_count(kind)), [group] if group else []


def _entities(numbers: _Numbers, old: bool, partitioned: bool) -> dict[Entity, list[int]]:
    """The physical groups of each point, curve, surface and volume."""
    if partitioned:
        numbers.take("size")
        numbers.take("int", 2 * numbers.take("size")[0])  # ghost entities
    physical = {}
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            (tag,), parent_dimension = numbers.take("int"), dimension
            if partitioned:
                parent_dimension, _ = numbers.take("int", 2)
                numbers.counted()
            numbers.take("real", 6 if dimension or old else 3)  # a bounding box
            groups = numbers.counted()
            # The seam between two partitions lists the groups of the region that it cuts.
            physical[dimension, tag] = groups if parent_dimension == dimension else []
            if dimension:
                numbers.counted()  # its boundary
    return physical


def _block_headers(numbers: _Numbers, old: bool) -> Iterator[tuple[Entity, int, int]]:
    """For each block of nodes or elements: its entity, a flag or a type, and its length."""
    for _ in range(numbers.take("size", 2 if old else 4)[0]):
        first, second, flag = numbers.take("int", 3)
        yield (second, first) if old else (first, second), flag, numbers.take("size")[0]


def _nodes_4(numbers: _Numbers, old: bool) -> tuple[Integers, Floats]:
    tags, points = [np.zeros((0, 1), dtype=np.int64)], [np.zeros((0, 3))]
    for (dimension, _), parametric, count in _block_headers(numbers, old):
        # Gmsh gives parameters for the nodes of curves and surfaces only.
        coordinates = ("real", 3 + (dimension % 3 if parametric else 0))
        if old:
            own, rows = numbers.table(count, ("int", 1), coordinates)
        else:
            (own,), (rows,) = numbers.table(count, ("size", 1)), numbers.table(count, coordinates)
        tags.append(own)
        points.append(rows[:, :3])
    return np.concatenate(tags).ravel(), np.concatenate(points)


def _elements_4(
    numbers: _Numbers, old: bool, physical: dict[Entity, list[int]]
) -> Iterator[Elements]:
    for entity, kind, count in _block_headers(numbers, old):
        (table,) = numbers.table(count, ("int" if old else "size", 1 + _node_count(kind)))
        yield kind, table[:, 1:], physical.get(entity, [])


def _assembled(tags: Integers, points: Floats, elements: list[Elements], names: bytes) -> Contents:
    """With node tags turned into rows of `points`. A group without a name goes by its number."""
    titles = {(int(d), abs(int(tag))): _decoded(name) for d, tag, name in _NAME.findall(names)}
    order = np.argsort(tags, kind="stable")
    blocks, groups = [], defaultdict(list)
    for kind, corners, physical in elements:
        name, dimension, _ = _TYPES[kind]
        rows = order[np.searchsorted(tags, corners, sorter=order).clip(max=len(tags) - 1)]
        blocks.append(Block(name, dimension, np.where(tags[rows] == corners, rows, -1)))
        for tag in map(abs, physical):  # the sign gives an orientation
            groups[titles.get((dimension, tag)) or str(tag)].append(blocks[-1])
    return Contents(points, blocks, dict(groups))


def _decoded(name: bytes) -> str:
    try:
        return name.decode("utf-8")
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")
