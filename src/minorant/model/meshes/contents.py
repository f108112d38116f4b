"""What a mesh file holds, whatever its format."""

from dataclasses import dataclass, field

from minorant.core.arrays import Floats, Integers


@dataclass(frozen=True)
class Block:
    """Cells of one kind, named as meshio names them. `corners` is (cells, nodes of a cell)."""

    kind: str
    dimension: int
    corners: Integers


@dataclass(frozen=True)
class Contents:
    """Nodes and cells in the file's order. A group is given by its cells, or by its nodes alone."""

    points: Floats
    blocks: list[Block]
    groups: dict[str, list[Block]] = field(default_factory=dict)
    node_sets: dict[str, Integers] = field(default_factory=dict)


class Unreadable(Exception):
    """A file that cannot be read, with the cause and a remedy."""

    def __init__(
        self, cause: str, remedy: str = "Save it again as Gmsh (.msh) or VTK (.vtu)."
    ) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy
