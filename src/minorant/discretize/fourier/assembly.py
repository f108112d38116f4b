"""Integrals and pointwise constraints as polynomials in the Fourier coefficients.

A product of series is a sum over one wave from each factor. Its integral against a weight keeps
the choices whose waves add up to one in the weight's spectrum. With constant coefficients that
fixes the last wave, so a quadratic integral costs one term for each mode.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import sympy
from scipy import sparse

from minorant.core import memory
from minorant.core.arrays import EPSILON, Floats, Integers, unique_rows
from minorant.core.errors import TooLarge
from minorant.discretize import algebra
from minorant.discretize.fourier import rules, series
from minorant.discretize.fourier.problem import FourierProblem, Term
from minorant.forms.form import conversion
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.quadratic import QuadraticForm, with_gram_matrices
from minorant.forms.structured import Sums
from minorant.forms.structured.problem import polynomial_form, require_moderate
from minorant.model.constraints import Constraint, Equality, side_of
from minorant.model.curves.functionals import Along
from minorant.model.functionals import Functional
from minorant.numerics.polynomials import Polynomials, padded

_MOST_TERMS = 3e7
_FEWER = "Use fewer modes, or finite elements."


@dataclass(frozen=True, eq=False)
class _Products:
    """Choices of a wave from each factor: the sum of the waves, and a monomial times a number."""

    waves: Integers
    monomials: Integers
    numbers: Floats

    def times(
        self, other: "_Products", pairs: tuple[Integers, Integers] | None = None
    ) -> "_Products":
        """With every choice from another factor, or with the given pairs of choices only."""
        if pairs is None:
            _require(len(self.numbers) * len(other.numbers))
            pairs = np.divmod(np.arange(len(self.numbers) * len(other.numbers)), len(other.numbers))
        own, theirs = pairs
        return _Products(
            self.waves[own] + other.waves[theirs],
            np.hstack([self.monomials[own], other.monomials[theirs]]),
            self.numbers[own] * other.numbers[theirs],
        )


def _require(terms: float) -> None:
    if terms > _MOST_TERMS:
        raise TooLarge(f"these modes give about {terms:.1e} terms, above the limit", _FEWER)
    if terms > 1e5:  # asking the system takes longer than a small product
        memory.require(200.0 * terms, "the expansion in Fourier modes", _FEWER)


def _factors(space: FourierProblem, term: Term) -> list[_Products]:
    """Each jet of a term as a sum over waves, with two entries for each: cosine and sine."""
    waves = np.repeat(series.waves(space.reach), 2, axis=0)
    offsets = series.from_middle(waves, space.reach)
    sine = np.arange(len(waves)) % 2 == 1
    places = np.maximum(2 * np.abs(offsets) - 1 + sine, 0)
    numbers = np.where(sine, -0.5j * np.sign(offsets), np.where(offsets == 0, 1, 0.5))
    return [
        _Products(
            waves,
            (space.start(jet) + places)[:, None],
            numbers * np.repeat(space.symbol(jet).ravel(), 2),
        )
        for jet in term.jets
    ]


def _given(spectrum: Floats, term: Term) -> _Products:
    """A term's weight, times its variables."""
    present = np.flatnonzero(spectrum)
    waves = series.waves(tuple(series.reach_of(spectrum)))[present]
    return _Products(waves, np.tile([-1, *term.variables], (len(waves), 1)), spectrum.flat[present])


def _summed(size: int, count: int, parts: list[tuple[Integers, Integers, Floats]]) -> Polynomials:
    """Terms by row, monomial and number. A sum that is only rounding is zero, as in 1 - k^2."""
    if not parts:
        return Polynomials.zero(size, count)
    width = max(monomials.shape[1] for _, monomials, _ in parts)
    keys = np.vstack([np.column_stack([r, np.sort(padded(m, width))]) for r, m, _ in parts])
    numbers = np.concatenate([own for _, _, own in parts])
    keys, ranks = unique_rows(keys[numbers != 0])
    numbers = numbers[numbers != 0]
    sums, sizes = (np.bincount(ranks, w, len(keys)) for w in (numbers, np.abs(numbers)))
    sums[np.abs(sums) < 4 * EPSILON * sizes] = 0
    return Polynomials.from_terms(size, count, keys[:, 0], keys[:, 1:], sums)


def _functional(space: FourierProblem, functional: Functional) -> Polynomials:
    parts = []
    for term in space.terms(space.integrand(functional)):
        factors = _factors(space, term)
        _require((2.0 * space.width) ** max(len(factors) - 1, 0))
        products = _given(_weights(space, functional, term), term)
        for factor in factors[:-1]:
            products = products.times(factor)
        if factors:  # the last wave must cancel all the others
            within = np.flatnonzero((np.abs(products.waves) <= space.reach).all(axis=1))
            cosines = 2 * (
                space.width // 2 - series.from_middle(products.waves[within], space.reach)
            )
            products = products.times(
                factors[-1], (np.tile(within, 2), np.append(cosines, cosines + 1))
            )
        parts.append(
            (np.zeros(len(products.numbers), dtype=int), products.monomials, products.numbers.real)
        )
    return _summed(space.size, 1, parts)


def _weights(space: FourierProblem, functional: Functional, term: Term) -> Floats:
    """The functional of the term's weight times exp(-i k . angle), for each wave that matters."""
    reach = len(term.jets) * np.array(space.reach)
    band = rules.bandwidth(term.weight, space.torus)
    if band is not None and not isinstance(functional, Along):
        reach = np.minimum(reach, band)
    rule = space.rule(functional, term.weight, reach)
    weights = series.analysed(rule.masses, rule.axes, tuple(reach))
    closes = isinstance(functional, Along) and term.weight.is_number and reach[0] > 0
    if closes and rules.turns_of(space.torus) == 1:  # exactly, or moving a Wulff shape would pay
        weights[[reach[0] - 1, reach[0] + 1]] = 0
    return weights


def _coefficients(space: FourierProblem, expression: sympy.Expr) -> Polynomials | None:
    """The real Fourier coefficients of an expression, if it has finitely many."""
    expanded = []
    for term in space.terms(expression):
        if (band := rules.bandwidth(term.weight, space.torus)) is None:
            return None
        rule = rules.over_torus(term.weight, space.torus, band)
        means = rule.masses / rules.periods_of(space.torus).prod()
        products = _given(series.analysed(means, rule.axes, tuple(band)), term)
        for factor in _factors(space, term):
            products = products.times(factor)
        expanded.append(products)
    reach = tuple(
        np.abs(np.vstack([[0] * len(space.reach), *(p.waves for p in expanded)])).max(axis=0)
    )
    parts = []
    for products in expanded:
        offsets = series.from_middle(products.waves, reach)
        rows, monomials, numbers = 2 * np.abs(offsets), products.monomials, products.numbers
        parts.append((np.maximum(rows - 1, 0), monomials, numbers.real))
        parts.append((rows, monomials, -np.sign(offsets) * numbers.imag))
    return _summed(space.size, series.count(reach), parts)


def _on_grid(space: FourierProblem, constraint: Constraint) -> Polynomials:
    """A constraint's entries at each point of the grid, point by point."""
    axes = rules.equal_angles(space.sites)
    points, entries = int(np.prod(space.sites)), len(constraint.entries)
    angles = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(points, -1)
    parts = []
    for number, entry in enumerate(constraint.entries):
        for term in space.terms(entry):
            _require(points * float(space.width) ** len(term.jets))
            values = rules.sampled(term.weight, space.torus, axes).reshape(points, 1)
            monomials = np.array([[-1, *term.variables]])
            for factor, jet in zip(_factors(space, term), term.jets, strict=True):
                places = factor.monomials[:, 0] - space.start(jet)
                gather = sparse.csr_array((factor.numbers, (np.arange(len(places)), places)))
                basis = (np.exp(1j * angles @ factor.waves.T) @ gather).real
                basis[np.abs(basis) < 1e-14 * np.abs(basis).max(axis=0)] = 0
                values = (values[:, :, None] * basis[:, None]).reshape(points, -1)
                own = np.tile(space.start(jet) + np.arange(space.width), len(monomials))
                monomials = np.column_stack([np.repeat(monomials, space.width, axis=0), own])
            rows = np.repeat(np.arange(points) * entries + number, len(monomials))
            parts.append((rows, np.tile(monomials, (points, 1)), values.ravel()))
    return _summed(space.size, points * entries, parts)


def _assembled(space: FourierProblem) -> tuple[PolynomialForm, tuple[Polynomials, ...]]:
    """The problem less its trigonometric inequalities, and those."""
    given: dict[Constraint, Polynomials] = {}
    nonnegative = {}
    for constraint in (c for c in space.program.constraints if c.pointwise):
        exact = _coefficients(space, constraint.entries[0]) if space.exact(constraint) else None
        if exact is None:
            given[constraint] = _on_grid(space, constraint)
            continue
        rows = exact.terms[0]
        exact = exact[: 2 * ((rows.max(initial=0) + 1) // 2) + 1]
        if isinstance(constraint, Equality) or len(exact) == 1:
            given[constraint] = exact
        elif not (rows == 0).any():  # nonnegative with mean zero, so zero
            given[Equality(constraint.entries)] = exact
        else:
            nonnegative[constraint] = exact
    others = [(side_of(constraint), Sums(rows)) for constraint, rows in given.items()]
    base = polynomial_form(
        algebra.structured_problem(
            space.program, space.size, lambda term: Sums(_functional(space, term)), others
        )
    )
    require_moderate(*nonnegative.values())
    # Every mode meets every other, so a sparse relaxation would only be weaker.
    base = dataclasses.replace(base, elements=np.arange(base.size)[None])
    if (limit := space.method.bound) is not None:
        limits = np.where(np.arange(base.size) < space.field_count, limit, np.inf)
        base = base.within(-limits, limits)
    return base, tuple(dataclasses.replace(part, size=base.size) for part in nonnegative.values())


@conversion(FourierProblem, QuadraticForm)
def _quadratic_form(space: FourierProblem) -> QuadraticForm:
    space.require_quadratic()
    return QuadraticForm(*_assembled(space))


@conversion(FourierProblem, PolynomialForm)
def _polynomial_form(space: FourierProblem) -> PolynomialForm:
    return with_gram_matrices(*_assembled(space))
