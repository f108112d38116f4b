"""The options that all element methods share."""

from abc import abstractmethod
from dataclasses import dataclass

from minorant.core.errors import InputError
from minorant.core.registry import counts, option, positive
from minorant.discretize.base import Discretization
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.space import Space


@dataclass(frozen=True, kw_only=True)
class ElementOptions(Discretization):
    """`cells` counts cells along each axis, or `size` is the length of their edges.

    `bound` limits each free degree of freedom, and `ball` the 2-norm of those of each cell.
    """

    cells: int | tuple[int, ...] | None = option(None, counts)
    size: float | None = option(None, positive)
    bound: float | str | None = option(None, positive, words=("none",))
    ball: float | None = option(None, positive)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cells is not None and self.size is not None:
            raise InputError("cells and size both set the mesh", "Give one of them.", about="size")

    @property
    def limit(self) -> float | None:
        """The option `bound`, if it is a number."""
        return None if isinstance(self.bound, str) else self.bound

    @abstractmethod
    def space(self, mesh: Mesh) -> Space: ...
