"""The declaration as the argument needs it, with each hypothesis on its form checked.

The objective is a sum of integrals over cells, facets and vertices. Each integrand is a sum of
terms c(x) m(z) g(s): a function of position, a monomial in the jets, and perhaps any function g of
one polynomial s in them. Derivatives of the highest order may stand only in terms of degree 2 or
less.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import sympy

from minorant.core.errors import NotApplicable, brief
from minorant.discretize.algebra import functionals_in
from minorant.model.boundary import PointValue
from minorant.model.constraints import Equality
from minorant.model.declaration import Declaration
from minorant.model.expansion import expand
from minorant.model.functionals import Functional
from minorant.model.jets import Jet, jet, jets_in, with_jets
from minorant.numerics.intervals import Interval
from minorant.proof.cellwise.bernstein import Fit, Inputs, degree_for, fit
from minorant.proof.cellwise.constraints import Limit, Mass, limit_of, mass_of
from minorant.proof.cellwise.geometry import ExactMesh, Simplices
from minorant.proof.cellwise.regions import Region, boundary_part, regions, resolved
from minorant.reductions.corrected.polynomials import Factor, Monomial

#: The variable of each function g.
ARGUMENT = sympy.Dummy("s", real=True)


class TooCoarse(NotApplicable):
    """A hypothesis fails on this mesh, and may hold on a finer one."""


@dataclass(frozen=True)
class Term:
    """number * coefficient(x) * monomial * function(argument). The function may be 1."""

    number: sympy.Expr
    coefficient: sympy.Expr
    monomial: Monomial
    function: sympy.Expr = sympy.S.One
    argument: sympy.Expr = sympy.S.Zero

    @property
    def polynomial(self) -> bool:
        return self.function is sympy.S.One

    @property
    def quadratic(self) -> bool:
        return self.polynomial and len(self.monomial) <= 2

    @property
    def written(self) -> sympy.Expr:
        """The function at its argument."""
        return self.function.xreplace({ARGUMENT: self.argument})


@dataclass(frozen=True, eq=False)
class Part:
    """The integral of some terms over some simplices. `fits` encloses each coefficient on them."""

    simplices: Simplices
    terms: tuple[Term, ...]
    fits: dict[sympy.Expr, Fit]

    def ranges(self) -> dict[sympy.Expr, Interval]:
        """Of each coefficient, over all simplices."""
        each = {coefficient: found.range() for coefficient, found in self.fits.items()}
        return {c: Interval(own.low.min(), own.high.max()) for c, own in each.items()}


@dataclass(frozen=True, eq=False)
class Trace:
    """A jet's prescribed values on facets. `sure` is false if only parts of them are meant."""

    factor: Factor
    facets: Simplices
    values: Fit
    sure: bool


def highest_order(problem: Declaration) -> int:
    """Of the derivatives in the objective, after the checks that need no mesh."""
    if not problem.fields or len(problem.fields) < len(problem.unknowns):
        raise NotApplicable("the argument needs fields, and no other unknowns")
    jets = jets_in(with_jets(problem.objective))
    order, most = max((own.order for own in jets), default=0), 3 - len(problem.fields[0].args)
    if order > most:
        highest = max(jets, key=lambda own: own.order)
        raise NotApplicable(f"the argument does not cover {highest} on this domain")
    if not order:
        raise NotApplicable("the integrand has no derivative")
    return order


class Energy:
    """`order` is that of the highest derivatives. The objective is turned to be minimized."""

    def __init__(self, problem: Declaration, exact: ExactMesh) -> None:
        self.problem, self.exact, self.order = problem, exact, highest_order(problem)
        self.limits: list[Limit] = []
        self.masses: list[Mass] = []
        self._read_constraints()
        self.constant, pieces = self._regions()
        self.parts = [self.part(integrand, where, where.inputs) for integrand, where in pieces]
        self.traces = list(self._traces())

    @property
    def fields(self) -> range:
        return range(len(self.problem.fields))

    def factor(self, symbol: Jet) -> Factor:
        return Factor(self.problem.fields.index(symbol.field), symbol.orders)

    def jet(self, factor: Factor) -> Jet:
        return jet(self.problem.fields[factor.field], factor.orders)

    def written(self, term: Term, coefficient: sympy.Expr | None = None) -> sympy.Expr:
        """A term as an expression, perhaps with something else for its coefficient."""
        factor = term.coefficient if coefficient is None else coefficient
        return sympy.Mul(term.number, factor, term.written, *map(self.jet, term.monomial))

    def lower_factors(self, field: int) -> list[Factor]:
        """The field, and its derivatives below the highest."""
        return [Factor(field, (k,) * self.exact.dimension) for k in range(self.order)]

    def top_factors(self, field: int) -> list[Factor]:
        axes = np.eye(self.exact.dimension, dtype=int) * self.order
        return [Factor(field, tuple(orders)) for orders in axes.tolist()]

    def nonlinear_factors(self) -> set[Factor]:
        """Those in terms that are not quadratic. The argument needs limits on them."""
        found: set[Factor] = set()
        for term in (term for part in self.parts for term in part.terms):
            if not term.quadratic:
                found |= {*term.monomial, *map(self.factor, jets_in(term.argument))}
        return found

    def _read_constraints(self) -> None:
        for constraint in self.problem.constraints:
            limit, mass = limit_of(constraint), mass_of(constraint)
            if limit and limit.jet.order < self.order:
                self.limits.append(limit)
            elif mass and all(mass.jet != other.jet for other in self.masses):
                self.masses.append(mass)
            else:
                relation = "==" if isinstance(constraint, Equality) else ">="
                raise NotApplicable(
                    f"the constraint {brief(with_jets(constraint.entries[0]))} {relation} 0 is "
                    "neither a limit on a field or a lower derivative, nor the one mass of a field"
                )

    def _regions(self) -> tuple[sympy.Expr, list[Region]]:
        """The objective's constant term, and the integrals that make up the rest."""
        objective = self.problem.sign * self.problem.objective
        functionals = [f for f in functionals_in([objective]) if not isinstance(f, PointValue)]
        try:
            expansion = expand(objective, functionals)
        except NotApplicable:
            expansion = {(0, 0): objective}
        rest, found = expansion.pop((), sympy.S.Zero), list[Region]()
        if any(len(monomial) > 1 or not weight.is_number for monomial, weight in expansion.items()):
            raise NotApplicable("the objective is not a sum of integrals and values at points")
        # One integrand holds all integrals over the domain, so that they share its coercivity.
        sums: dict[tuple[type, tuple[sympy.Basic, ...]], sympy.Expr] = defaultdict(int)
        for (k,), weight in expansion.items():
            sums[functionals[k].func, functionals[k].args[1:]] += weight * functionals[k].args[0]
        for (kind, others), integrand in sums.items():
            found += regions(kind(integrand, *others), self.exact)
        constant, points = sympy.expand_mul(rest).as_independent(Functional, as_Add=True)
        at: dict[sympy.Expr, sympy.Expr] = defaultdict(int)
        for term in sympy.Add.make_args(points) if points != 0 else ():
            values = term.atoms(PointValue)
            if len(positions := {value.position for value in values}) > 1:
                raise NotApplicable(f"{brief(term)} joins the values at different points")
            at[positions.pop()] += with_jets(term.xreplace({v: v.operand for v in values}))
        return constant, found + [(term, self.exact.vertex_at(x)) for x, term in at.items()]

    def part(self, integrand: sympy.Basic, simplices: Simplices, inputs: Inputs) -> Part:
        """`inputs` are the functions of position in the integrand."""
        terms = tuple(self._terms(cast(sympy.Expr, integrand), simplices.whole))
        fits, degree = {}, 2 * self.order + 2
        for coefficient in dict.fromkeys(term.coefficient for term in terms):
            own = degree_for(coefficient, inputs, degree, degree)
            fits[coefficient] = fit(coefficient, inputs, own)
            if not np.isfinite(fits[coefficient].range().magnitude).all():
                raise TooCoarse(f"{brief(coefficient)} is not shown to be bounded")
        return Part(simplices, terms, fits)

    def _terms(self, integrand: sympy.Expr, inside: bool) -> Iterator[Term]:
        jets, functions = jets_in(integrand), sorted(_functions(integrand), key=str)
        for indices, weight in expand(integrand, [*jets, *functions]).items():
            own = [jets[k] for k in indices if k < len(jets)]
            function = sympy.Mul(*(functions[k - len(jets)] for k in indices[len(own) :]))
            whole = sympy.Mul(function, *own)
            if highest := [symbol for symbol in jets_in(whole) if symbol.order == self.order]:
                if not inside:
                    raise NotApplicable(f"{highest[0]} has no values on the boundary or at a point")
                if len(own) > 2 or function != 1:
                    raise NotApplicable(
                        f"the integrand is not quadratic in {highest[0]} with coefficients that "
                        f"depend on position alone: it has the term {brief(whole)}"
                    )
            number, coefficient = weight.as_independent(*weight.free_symbols, as_Add=False)
            if not weight.free_symbols:
                number, coefficient = weight, sympy.S.One
            if function == 1:
                yield Term(number, coefficient, tuple(sorted(map(self.factor, own))))
                continue
            argument = _argument(function)
            monomial = tuple(sorted(self.factor(symbol) for symbol in own if symbol != argument))
            function *= argument ** own.count(argument)
            yield Term(number, coefficient, monomial, function.subs(argument, ARGUMENT), argument)

    def _traces(self) -> Iterator[Trace]:
        for condition in self.problem.boundary:
            for symbol, value in condition.values:
                if symbol.order >= self.order:
                    raise NotApplicable(f"{symbol} has no values on the boundary")
                for holds, part in boundary_part(condition.where, self.exact):
                    for data, facets in resolved(value, part):
                        degree = degree_for(data, facets.inputs, 8, 8)
                        values = fit(data, facets.inputs, degree)
                        if not np.isfinite(values.range().magnitude).all():
                            raise TooCoarse(f"{brief(data)} is not shown to be bounded")
                        yield Trace(self.factor(symbol), facets, values, holds is sympy.true)


def _polynomial_parts(node: sympy.Basic) -> tuple[sympy.Basic, ...] | None:
    """The operands of a node that keeps polynomials polynomial, as `expand` takes them."""
    if node.is_Add or node.is_Mul:
        return node.args
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return (
            node.base.args if isinstance(node.base, sympy.Abs) and node.exp.is_even else node.args
        )
    if isinstance(node, sympy.Piecewise) and not any(case.cond.has(Jet) for case in node.args):
        return tuple(case.expr for case in node.args)
    return None


def _functions(node: sympy.Basic) -> set[sympy.Basic]:
    """The largest subexpressions that are not polynomial in the jets."""
    if isinstance(node, Jet) or not node.has(Jet):
        return set()
    parts = _polynomial_parts(node)
    return {node} if parts is None else set().union(*map(_functions, parts))


def _argument(function: sympy.Expr) -> sympy.Expr:
    """The one polynomial in the jets through which a function depends on anything."""

    def largest(node: sympy.Basic) -> set[sympy.Basic]:
        if isinstance(node, sympy.Expr) and node.has(Jet) and not _functions(node):
            return {node}
        return set().union(*map(largest, node.args))

    jets = jets_in(function)
    options = jets if len(jets) == 1 else sorted(largest(function), key=str)
    for option in (own.as_independent(Jet, as_Add=True)[1] for own in options):
        option = option.as_independent(Jet, as_Add=False)[1]
        alone = function.subs(option, ARGUMENT).free_symbols == {ARGUMENT}
        if alone and option.free_symbols <= set(jets):
            return option
    raise NotApplicable(
        f"{brief(function)} is not a function of one polynomial in the fields, times a function "
        "of position"
    )
