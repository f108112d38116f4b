"""The options and the checks that all element methods share."""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from minorant.core.errors import InputError, NotApplicable
from minorant.core.registry import counts, option, positive
from minorant.discretize.algebra import require_unknowns
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.meshing import DEFAULT_CELLS, default_resolution, make_mesh
from minorant.discretize.elements.problem import ElementProblem
from minorant.discretize.elements.space import Space
from minorant.model.declaration import Declaration
from minorant.model.jets import jets_in, with_jets


@dataclass(frozen=True, kw_only=True)
class ElementMethod(Discretization):
    """`cells` counts cells along each axis, or `size` is the length of their edges.

    `bound` limits each free degree of freedom, and `ball` the 2-norm of those of each cell.
    """

    #: The highest derivative that an integrand may hold, for the element to be conforming.
    derivatives: ClassVar[int]
    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)
    default_cells: ClassVar[dict[int, int]] = DEFAULT_CELLS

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

    def discretize(self, problem: Declaration) -> Discretized:
        require_unknowns(problem, self.name, fields=True)
        assert problem.domain is not None
        dimension = problem.domain.dimension
        if dimension not in self.dimensions:
            raise NotApplicable(f"{self.name} has no element in dimension {dimension}")
        jets = [jet for e in problem.expressions() for jet in jets_in(with_jets(e))]
        highest = max(jets, key=lambda jet: jet.order, default=None)
        if highest is not None and highest.order > self.derivatives:
            beyond_all = highest.order > 2 or dimension == 3
            raise NotApplicable(
                f"{self.name} elements are not smooth enough for {highest}",
                'Name a lower derivative with a field, as in "subject to w == diff(u, x)".'
                * beyond_all,
                about=highest,
            )
        method = self
        if self.cells is None and self.size is None:
            cells, size = default_resolution(problem.domain, self.default_cells[dimension])
            method = dataclasses.replace(self, cells=cells, size=size)
        mesh = make_mesh(problem.domain, method.cells, method.size)
        return ElementProblem(problem, method, self.space(mesh))
