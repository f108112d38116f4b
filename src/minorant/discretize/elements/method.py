"""The options and the checks that all element methods share."""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from minorant.discretize.algebra import require_unknowns
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.meshing import DEFAULT_CELLS, make_mesh
from minorant.discretize.elements.problem import ElementProblem
from minorant.discretize.elements.space import Space
from minorant.errors import NotApplicable
from minorant.methods import counts, option, positive
from minorant.model.declaration import Declaration
from minorant.model.jets import jets_in, with_jets


@dataclass(frozen=True, kw_only=True)
class ElementMethod(Discretization):
    """`cells` counts cells along each axis, and `bound` limits each degree of freedom."""

    #: The highest derivative that an integrand may hold, for the element to be conforming.
    derivatives: ClassVar[int]
    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)

    cells: int | tuple[int, ...] | None = option(None, counts)
    bound: float | None = option(None, positive)

    @abstractmethod
    def space(self, mesh: Mesh) -> Space: ...

    def discretize(self, problem: Declaration) -> Discretized:
        require_unknowns(problem, self.name, fields=True)
        assert problem.domain is not None
        dimension = problem.domain.dimension
        if dimension not in self.dimensions:
            raise NotApplicable(f"{self.name} has no element in dimension {dimension}")
        for jet in (jet for e in problem.expressions() for jet in jets_in(with_jets(e))):
            if jet.order > self.derivatives:
                raise NotApplicable(
                    f"{self.name} elements are not smooth enough for {jet}", about=jet
                )
        cells = self.cells or DEFAULT_CELLS[dimension]
        space = self.space(make_mesh(problem.domain, cells))
        return ElementProblem(problem, dataclasses.replace(self, cells=cells), space)
