"""Where each functional and each pointwise constraint is evaluated, decided symbolically.

A patch is one expression at the same reference points in some cells. The floating-point assembly
and the exact one each compute their own numbers from the same list of patches.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import Booleans, Floats, Integers
from minorant.core.errors import NotApplicable, brief
from minorant.discretize.elements.boundary import facets_where
from minorant.discretize.elements.fields import Fields
from minorant.discretize.elements.meshing import exact_sides
from minorant.discretize.outline import NAME_FUNCTIONAL, functionals_in
from minorant.forms.structured import Region
from minorant.model.boundary import BoundaryIntegral, Normal, PointValue
from minorant.model.constraints import Constraint, Equality
from minorant.model.degrees import WrittenDegrees
from minorant.model.divergence import divergence_form
from minorant.model.functionals import Functional, Integral
from minorant.model.jets import jets_in, with_jets
from minorant.model.parts import MeshPart
from minorant.model.splitting import Splitter

#: The functionals that finite elements know by themselves.
LOCAL = (Integral, BoundaryIntegral, PointValue)
#: Degrees added to the quadrature for a coefficient that is not polynomial in position.
EXTRA_DEGREE = 8
#: In a weak equation: the test function, and then its derivative along each axis.
TEST = tuple(sympy.Symbol(name, real=True) for name in ("test", "test_x", "test_y", "test_z"))


@dataclass(frozen=True, eq=False)
class Patch:
    """An expression in jets, which adds to `rows[k]` in cell `cells[k]`.

    With a `degree` it is integrated by the Gauss rule of that degree: over the cell, or over the
    `facet` opposite that corner. It is `exact` if the rule makes no error. Without a degree it is
    taken at the reference point `site`. `test` is the local basis function that `TEST` stands for.
    """

    expression: sympy.Expr
    cells: Integers
    rows: Integers
    degree: int | None = None
    exact: bool = True
    facet: int | None = None
    site: tuple[Any, ...] = ()
    test: int | None = None

    @property
    def region(self) -> Region:
        return "point" if self.degree is None else "cell" if self.facet is None else "facet"


def functional_patches(fields: Fields, functional: Functional, finer: int = 0) -> list[Patch]:
    """`finer` raises the degree of each rule that is not exact."""
    mesh = fields.space.mesh
    if isinstance(functional, PointValue):
        return list(_around_point(fields, functional))
    if not isinstance(functional, Integral | BoundaryIntegral):
        raise NotApplicable(
            f"finite elements cannot discretize {brief(functional)}", about=functional
        )
    whole = _over_cells(fields, with_jets(functional.integrand), finer)
    if isinstance(functional, Integral):
        return whole
    chosen, _ = facets_where(functional.where, fields.geometry, functional)
    cells, corners = (array[chosen] for array in mesh.boundary_cells)
    return [
        dataclasses.replace(patch, cells=own, rows=0 * own, facet=corner)
        for corner in range(mesh.dimension + 1)
        if len(own := cells[corners == corner])
        for patch in whole
    ]


def _over_cells(fields: Fields, integrand: sympy.Expr, finer: int = 0) -> list[Patch]:
    """Terms that need about as many points share a patch, since most need few."""
    degree, cells = fields.space.degree, np.arange(len(fields.space.mesh.cells))
    unknowns = {jet: degree - jet.order for jet in jets_in(integrand)}
    unknowns |= dict.fromkeys(integrand.free_symbols & set(fields.problem.variables), 0)
    known = dict.fromkeys(fields.geometry.axes, 1) | dict.fromkeys(integrand.atoms(Normal), 0)
    known |= {symbol: degree - bool(k) for k, symbol in enumerate(TEST)}
    degrees = WrittenDegrees(unknowns, known, EXTRA_DEGREE + finer, 2 * degree + 2 + finer)
    polynomial, others = degrees.splitter.split(integrand)
    groups = defaultdict(list)
    for summand in polynomial:
        own, exact = degrees.of(summand)
        groups[own | 1 if exact else None].append(summand)
    patches = []
    for shared, summands in groups.items():
        own = shared or degrees.of(sympy.Add(*polynomial))[0]
        patches.append(Patch(sympy.Add(*summands), cells, 0 * cells, own, shared is not None))
    return patches + [Patch(other, cells, 0 * cells, *degrees.of(other)) for other in others]


def _around_point(fields: Fields, functional: PointValue) -> Iterator[Patch]:
    """A derivative that jumps at the point has the mean of its two sides."""
    (low, high), mesh = exact_sides(fields.geometry.domain)[0], fields.space.mesh
    count, jet = len(mesh.cells), with_jets(functional.operand)
    place = sympy.cancel(count * (functional.position - low) / (high - low))
    numbers = [min(int(sympy.floor(place)), count - 1)]
    if place == numbers[0] > 0 and jet.order > fields.space.smoothness:
        numbers.append(numbers[0] - 1)
    from_left = np.argsort(mesh.points[mesh.cells, 0].sum(axis=1))
    for number in numbers:
        cell, share = from_left[[number]], place - number
        share = share if mesh.edges[cell[0], 0, 0] > 0 else 1 - share
        yield Patch(jet / len(numbers), cell, 0 * cell, site=(share,))


def constraint_patches(fields: Fields, constraint: Constraint) -> tuple[int, list[Patch]]:
    """The number of rows of a pointwise constraint, and their patches.

    The rows hold the entries site by site, or the equation for each test function.
    """
    if terms := functionals_in(constraint.entries):
        raise NotApplicable(
            "a pointwise constraint cannot hold an integral", NAME_FUNCTIONAL, about=terms[0]
        )
    entries, space = sympy.Tuple(*map(with_jets, constraint.entries)), fields.space
    jets = jets_in(entries)
    order = max((jet.order for jet in jets), default=0)
    if order > space.smoothness + 1:
        return _weak_equation(fields, entries[0])
    reference = space.sites(order, isinstance(constraint, Equality))
    if order and all(jet.order == space.degree for jet in jets):
        varies = entries.has(*fields.geometry.axes, MeshPart)
        reference = reference if varies else reference[:1]
    kept = _distinct_sites(fields, reference, order)
    numbers = np.cumsum(kept).reshape(kept.shape) - 1
    splitter, patches = Splitter([*jets, *fields.problem.variables]), []
    for k, entry in enumerate(entries):
        polynomial, others = splitter.split(entry)
        for part in [*([sympy.Add(*polynomial)] if polynomial else []), *others]:
            for site, point in enumerate(reference.tolist()):
                if len(cells := np.flatnonzero(kept[:, site])):
                    rows = numbers[cells, site] * len(entries) + k
                    patches.append(Patch(part, cells, rows, site=tuple(point)))
    return int(kept.sum()) * len(entries), patches


def _distinct_sites(fields: Fields, reference: Floats, order: int) -> Booleans:
    """Which sites of which cells to use: what is continuous needs one cell at each position."""
    mesh = fields.space.mesh
    positions = mesh.positions(reference)
    if order > fields.space.smoothness:
        return np.ones(positions.shape[:2], dtype=bool)
    kept = np.zeros(positions.shape[:2], dtype=bool)
    kept.flat[np.unique(positions.reshape(kept.size, -1), axis=0, return_index=True)[1]] = True
    return kept if mesh.periods is None else kept & (positions < mesh.periods).all(axis=2)


def _weak_equation(fields: Fields, entry: sympy.Expr) -> tuple[int, list[Patch]]:
    """div F + g = 0 as the integral of g v - F . grad v = 0, for basis functions v.

    Only those that vanish on the whole boundary are used. Any other would add a Neumann condition
    that nobody declared.
    """
    form, space = divergence_form(entry, fields.geometry.axes), fields.space
    assert form is not None  # the method has refused any other
    fluxes, source = form
    integrand = source * TEST[0] - sympy.Add(
        *(f * v for f, v in zip(fluxes, TEST[1:], strict=False))
    )
    inner, patches = ~space.on_boundary, []
    for patch in _over_cells(fields, integrand):
        for test, dofs in enumerate(space.cell_dofs.T):
            if len(cells := np.flatnonzero(inner[dofs])):
                rows = (np.cumsum(inner) - 1)[dofs[cells]]
                patches.append(dataclasses.replace(patch, cells=cells, rows=rows, test=test))
    return int(inner.sum()), patches
