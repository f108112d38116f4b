"""The corrected problem as a polynomial problem, assembled in ball arithmetic.

The floating-point form is that assembly rounded. The degrees of freedom of every admissible field
are feasible for it, and have a value that is no higher than the field's energy.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from minorant.core import memory
from minorant.core.arrays import EPSILON, Floats, Integers, unique_rows
from minorant.core.errors import NotApplicable
from minorant.core.solution import FieldSolution, Solution
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.starts import field_values
from minorant.forms.form import Relation
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.model.declaration import Declaration
from minorant.numerics import elementary
from minorant.numerics.intervals import Interval
from minorant.numerics.polynomials import Polynomials
from minorant.proof import balls
from minorant.proof.balls import ONE, Numbers, precise
from minorant.proof.cellwise.bernstein import Net, degree_for, fit, interval
from minorant.proof.cellwise.geometry import ExactMesh, Simplices
from minorant.proof.polynomials import Exact, ExactProblem, limits
from minorant.proof.registry import exact_assembly
from minorant.reductions.corrected.correction import MINOR, Correction
from minorant.reductions.corrected.energy import Energy, Part
from minorant.reductions.corrected.limits import NoLimits, proved_ranges
from minorant.reductions.corrected.minorants import Guidance, minorant
from minorant.reductions.corrected.polynomials import Polynomial, Ranges
from minorant.reductions.corrected.spaces import Interpolants
from minorant.reductions.corrected.tangents import tangent_energy

#: The highest degree of a Chebyshev series, by the unknowns of a cell. Beyond these it is 4.
_SERIES_DEGREE = {2: 16, 3: 8, 4: 8, 6: 6}
_FIXED = 1e-17  # a mean of boundary data that is known less well stays an unknown, within limits


@dataclass(frozen=True)
class Corrected(Discretization):
    """Not registered: its points are no fields, so it serves for the bound alone.

    `level` is an energy that some admissible field is thought to reach, as the objective is turned
    to be minimized. `accuracy` is how much energy the series of non-polynomial terms may lose.
    `about` has fields near a minimizer, at the vertices. None of these has to be trusted.
    """

    name = "corrected"

    mesh: Mesh
    level: float | None = None
    accuracy: float = 0.0
    about: Floats | None = dataclasses.field(default=None, compare=False)

    def __str__(self) -> str:
        return f"corrected({len(self.mesh.cells)} cells)"

    def discretize(self, problem: Declaration) -> "CorrectedProblem":
        with elementary.proved():
            return CorrectedProblem(problem, self, _Assembly(problem, self))


class CorrectedProblem(Discretized):
    """A point holds the free degrees of freedom, field by field, and one more for each mass.

    The infimum is at least the optimum, or else at least `ceiling`.
    """

    method: Corrected
    relation = Relation.RELAXATION

    def __init__(self, problem: Declaration, method: Corrected, assembly: "_Assembly") -> None:
        super().__init__(problem, method, assembly.form())
        self._assembly, self.ceiling = assembly, assembly.ceiling
        #: Why tangents stand in for an energy that is not shown to be convex, if they do.
        self.no_limits = assembly.no_limits

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The limits that were declared or proved, by the name of each field and derivative."""
        energy, found = self._assembly.energy, self._assembly.ranges.items()
        return {str(energy.jet(f)): (float(own.low), float(own.high)) for f, own in found}

    def declared(self, number: float) -> float:
        return self.problem.sign * min(number, self.ceiling)

    def interpolated(self, values: Mapping[str, Any]) -> Floats:
        """Values at the nodes stand in for means. It is only a start for descent."""
        space, axes = self._assembly.space, self._assembly.energy.exact.domain.coordinates
        dofs = np.zeros((*self._assembly.numbers.shape[:1], len(space.nodes), space.order))
        for own, field in zip(dofs, self.problem.fields, strict=True):
            own[:, 0] = field_values(values.get(field.name, 0.0), axes, space.nodes)
            if space.order > 1 and len(own) > 1:
                own[:, 1] = np.gradient(own[:, 0], space.nodes[:, 0])
        free = dofs.ravel()[self._assembly.numbers.ravel() >= 0]
        return np.append(free, np.zeros(len(self._assembly.masses)))

    def lift(self, point: Floats) -> Solution:
        assembly, space = self._assembly, self._assembly.space
        dofs = np.where(
            assembly.numbers < 0,
            assembly.fixed.astype(float),
            np.append(point, 0)[assembly.numbers],
        )
        return {
            field.name: FieldSolution(
                space.nodes, own[:: space.order], interpolant=functools.partial(space.at, own)
            )
            for field, own in zip(self.problem.fields, dofs, strict=True)
        }

    def describe(self) -> str:
        return f"{len(self._assembly.energy.exact.cells):,} cells"


@exact_assembly(CorrectedProblem)
def _exact_problem(discretized: CorrectedProblem) -> ExactProblem:
    return discretized._assembly.exact_problem()


class _Assembly:
    @precise
    def __init__(self, problem: Declaration, method: Corrected) -> None:
        self.method = method
        self.no_limits: NoLimits | None = None
        declared = Energy(problem, ExactMesh(problem.domain, method.mesh))
        energy, self.ranges, by_level = self._limited_or_quadratic(declared)
        self.energy = energy
        self.space = Interpolants(energy.exact, energy.order)
        self.ceiling = method.level if by_level and method.level is not None else np.inf
        shape = (len(energy.fields), self.space.size)
        #: The value of each prescribed degree of freedom, and 1 for the others.
        self.fixed: Numbers = np.full(shape, ONE)
        box, free = self._box()
        #: Each degree of freedom's number in a point, or -1.
        self.numbers: Integers = np.where(free, np.cumsum(free).reshape(shape) - 1, -1)
        self.lower, self.upper = box.low[free], box.high[free]
        self.kinds = (energy.order * np.c_[energy.fields] + np.arange(shape[1]) % energy.order)[
            free
        ]
        #: (fields, cells): a share of 1 of each cell's reserve.
        self._units = np.zeros((shape[0], len(energy.exact.cells)))
        terms = [
            Exact.from_terms(1, [(0, (), balls.constant(energy.constant))]),
            *self._integrals(),
        ]
        self.masses = list(self._masses(terms))
        self.objective = Exact.sum(1, ((0, term) for term in terms))

    def _limited_or_quadratic(self, energy: Energy) -> tuple[Energy, Ranges, bool]:
        """The energy to correct, with what `proved_ranges` says of it.

        A quadratic one is far cheaper to relax, but is near the infimum only if it stays convex.
        """
        tangent, about = None, self.method.about
        if about is not None and energy.nonlinear_factors():
            tangent = tangent_energy(energy, about)
        if tangent is None or not tangent[1]:
            try:
                return energy, *proved_ranges(energy, self.method.level)
            except NoLimits as refusal:
                if tangent is None:
                    raise
                self.no_limits = refusal
        return tangent[0], *proved_ranges(tangent[0], None)

    def _box(self) -> tuple[Interval, Floats]:
        """Limits carry over to means. A mean over a facet with a boundary condition is known."""
        energy, space = self.energy, self.space
        low, high = np.empty((2, *self.fixed.shape))
        for factor, own in self.ranges.items():
            low[factor.field, factor.order :: space.order] = own.low
            high[factor.field, factor.order :: space.order] = own.high
        for limit in (limit for limit in energy.limits if not limit.end.is_number):
            factor, ends = energy.factor(limit.jet), low if limit.sign > 0 else high
            for facets, means in self._means_on_facets(limit.sign * limit.end):
                where = factor.field, space.dofs_on(facets, factor)
                ends[where] = limit.sign * np.maximum(limit.sign * ends[where], means.low)
        free = np.ones(self.fixed.shape, dtype=bool)
        limited = Interval(low.copy(), high.copy())
        for trace in energy.traces:  # where two conditions name a facet, the later one holds
            dofs, means = space.dofs_on(trace.facets, trace.factor), trace.values.means()
            own, field = interval(means), trace.factor.field
            known = (
                balls.each(arb.rad, balls.balls(means)).astype(float)
                <= _FIXED * own.magnitude.max()
            )
            own, known = (own, known) if trace.sure else (limited[field, dofs], known & False)
            low[field, dofs], high[field, dofs] = own.low, own.high
            self.fixed[field, dofs], free[field, dofs] = np.where(known, means, ONE), ~known
        if (low > high).any():
            raise NotApplicable("the limits contradict one another")
        return Interval(low, high), free

    def _means_on_facets(self, data: object) -> Iterator[tuple[Simplices, Interval]]:
        """A vertex counts as a tiny interval, so that a jump of the data there gives both sides."""
        cells = self.energy.exact.cells
        for opposite in cells.local:
            facets = Simplices(
                cells.exact, cells.owners, tuple(k for k in cells.local if k != opposite)
            )
            inputs = facets.inputs
            if len(facets.local) == 1:
                inputs = {symbol: Net(1, 0, net.range()[:, None]) for symbol, net in inputs.items()}
            yield facets, interval(fit(data, inputs, degree_for(data, inputs, 4, 3)).means())

    def _integrals(self) -> Iterator[Exact]:
        energy = self.energy
        claims = np.zeros(self._units.shape)
        edges = [p for p in energy.parts if not p.simplices.whole and len(p.simplices.local) > 1]
        for part in edges:
            claims[:, part.simplices.owners] += 1
        for mass in energy.masses:
            claims[energy.factor(mass.jet).field] += MINOR
        for part in (part for part in energy.parts if part.simplices.whole):
            chosen, alike = _classes(part, claims)
            owners = part.simplices.owners
            correction = self._correction(part, chosen)
            integrand, units = correction.on_cells(list(claims[:, owners[chosen]]))
            self._units[:, owners] = np.array(units)[:, alike]
            yield self._assembled(integrand, correction.simplices, part.simplices, alike)
        for part in (part for part in energy.parts if not part.simplices.whole):
            every = np.arange(len(part.simplices))
            correction = self._correction(part, every)
            integrand = correction.integrand
            if part in edges:
                integrand = correction.on_edges(list(self._units[:, part.simplices.owners]))
            yield self._assembled(integrand, part.simplices, part.simplices, every)

    def _correction(self, part: Part, chosen: Integers) -> Correction:
        energy = self.energy
        degree = _SERIES_DEGREE.get(len(energy.fields) * self.space.cell_dofs.shape[1], 4)
        about = (
            np.zeros((len(energy.fields), 1)) if self.method.about is None else self.method.about
        )
        sizes = np.abs(about).max(axis=1)
        guidance = Guidance(degree, self.method.accuracy, np.where(sizes > 1e-50, sizes, 1.0))
        products = minorant(energy, part, chosen, self.ranges, guidance)
        return Correction(energy, self.space, part.simplices[chosen], products, self.ranges)

    def _assembled(
        self, integrand: Polynomial, examples: Simplices, simplices: Simplices, alike: Integers
    ) -> Exact:
        """The sum over the simplices, each of which has the integral of its example."""
        local = self.space.integrate(integrand, examples, len(self.energy.fields))
        if not local:
            return Exact.from_terms(1, [])
        width = max(1, *map(len, local))
        memory.require(
            len(local) * len(simplices) * (200 + 32 * width),
            "the corrected problem",
            "Ask for a wider enclosure.",
        )
        monomials = np.array([(-1,) * (width - len(m)) + m for m in local], dtype=np.int64)
        values = np.array(list(local.values()), dtype=object).T[alike]
        dofs = self.space.cell_dofs[simplices.owners]
        # A last column serves the padding of monomials.
        numbers = np.hstack([*self.numbers[:, dofs], np.full((len(dofs), 1), -1)])
        factors = np.hstack([*self.fixed[:, dofs], np.full((len(dofs), 1), ONE)])
        held = (numbers[:, :-1] < 0).any(axis=1)
        values[held] *= factors[held][:, monomials].prod(axis=2)
        return Exact.of(1, 0, numbers[:, monomials].reshape(-1, width), values.ravel())

    def _masses(self, terms: list[Exact]) -> Iterator[tuple[int, Exact]]:
        """The interpolant misses a mass by the integral of r, which is one more unknown.

        By Cauchy and Schwarz, its square is at most the sum of |K| c^2 / k times that of k n^2.
        """
        cells = self.energy.exact.cells
        constants, measure = self.space.constants(cells)[0], cells.measures.sum()
        for mass in self.energy.masses:
            factor, missed = self.energy.factor(mass.jet), len(self.lower)
            shares = MINOR * balls.balls(self._units[factor.field])
            price = measure * measure / (cells.measures * constants * constants / shares).sum()
            terms.append(Exact.from_terms(1, [(0, (missed, missed), price)]))
            reach = self.ranges[factor] - self.space.widened(self.ranges)[factor]
            self.lower, self.upper = (
                np.append(self.lower, reach.low),
                np.append(self.upper, reach.high),
            )
            self.kinds = np.append(self.kinds, self.kinds.max(initial=0) + 1)
            own = self._assembled(Polynomial.of(factor), cells, cells, cells.owners)
            rest = Exact.from_terms(
                1, [(0, (missed,), measure), (0, (), -balls.constant(mass.total))]
            )
            row = Exact.sum(1, [(0, own), (0, rest)])
            yield abs(mass.sign), -row if mass.sign < 0 else row

    def form(self) -> PolynomialForm:
        size = len(self.lower)
        rows = [(side, _rounded(row, size)) for side, row in self.masses]
        return PolynomialForm.of(
            _rounded(self.objective, size),
            [row for side, row in rows if not side],
            [Inequalities(1, row) for side, row in rows if side],
            np.sort(np.hstack(list(self.numbers[:, self.space.cell_dofs])), axis=1),
            self.kinds,
        ).within(self.lower, self.upper)

    def exact_problem(self) -> ExactProblem:
        parts = list(self.masses)
        for sign, ends in ((1, self.lower), (-1, self.upper)):
            variables = np.flatnonzero(np.isfinite(ends))
            parts.append((1, limits(variables, sign, balls.rationals(ends[variables]))))
        return ExactProblem.of(len(self.lower), self.objective, parts)


def _classes(part: Part, claims: Floats) -> tuple[Integers, Integers]:
    """One cell for each set of cells with the same integral, and the set of each cell."""
    owners = part.simplices.owners
    if not all(coefficient.is_number for coefficient in part.fits):
        return (np.arange(len(owners)),) * 2
    traits = [part.simplices.exact.shapes[owners], *(claims[:, owners] / MINOR).astype(np.int64)]
    alike = unique_rows(np.column_stack(traits))[1]
    return np.unique(alike, return_index=True)[1], alike


def _rounded(exact: Exact, size: int) -> Polynomials:
    """With the nearest doubles, and with radii if any ball is wider than their rounding."""
    found = exact.approximate(size)
    numbers = balls.balls(exact.coefficients)
    radii = balls.each(arb.rad, numbers).astype(float)
    if not np.isfinite(radii).all():
        raise NotApplicable("a coefficient of the corrected problem is not finite")
    sizes = np.abs(numbers.astype(float))
    if (radii <= 1e-17 * sizes).all():
        return found
    radii = 2 * radii + EPSILON * sizes
    wide = Polynomials.from_terms(size, exact.count, exact.rows, exact.monomials, radii)
    return dataclasses.replace(found, radii=wide)
