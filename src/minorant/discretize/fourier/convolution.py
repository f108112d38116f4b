"""Polynomials in the fields, as polynomials in the Fourier coefficients.

A product of series is a sum over one wave from each factor. Its integral against a weight keeps
the choices whose waves add up to one in the weight's spectrum. With constant coefficients that
fixes the last wave, so a quadratic integral costs one term for each mode.

Derivatives are taken by the angles, so the products are whole numbers over powers of two, and add
up exactly. Irrational factors are multiplied in last. So 1 - k^2 at k = 1 is zero with no radius,
which a bound needs where that mode has no limit.
"""

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import sympy

from minorant.core import memory
from minorant.core.arrays import EPSILON, Floats, Integers, unique_rows
from minorant.core.errors import TooLarge
from minorant.discretize.fourier import rules, series
from minorant.discretize.fourier.grids import frequency_unit
from minorant.model.curves.functionals import Along
from minorant.model.domains import Torus
from minorant.model.functionals import Functional
from minorant.model.jets import Jet
from minorant.model.rounding import rounded_number
from minorant.numerics.polynomials import Polynomials, padded
from minorant.numerics.radii import product_with_radii, summed_with_radii

_MOST_TERMS = 3e7
_FEWER = "Use fewer modes, or finite elements."

#: The rows, monomials, coefficients and radii of some terms.
_Entries = tuple[Integers, Integers, Floats, Floats]


@dataclass(frozen=True)
class Term:
    """`weight`, a function of position, times jets and the variables with these indices."""

    weight: sympy.Expr
    jets: tuple[Jet, ...]
    variables: tuple[int, ...]


class Modes(Protocol):
    """What is needed here of a `FourierProblem`."""

    torus: Torus
    reach: tuple[int, ...]
    width: int
    size: int

    @property
    def exact_torus(self) -> Torus: ...

    def start(self, symbol: Jet) -> int: ...

    def terms(self, expression: sympy.Expr) -> list[Term]: ...

    def rule(self, functional: Functional, weight: sympy.Expr, reach: Integers) -> rules.Rule: ...


@dataclass(frozen=True, eq=False)
class _Products:
    """Terms of a series: a wave, a monomial, and a number with its radius that may be times i."""

    waves: Integers
    monomials: Integers
    imaginary: Integers
    numbers: Floats
    radii: Floats

    def times(
        self, other: "_Products", pairs: tuple[Integers, Integers] | None = None
    ) -> "_Products":
        """With every term of another factor, or with the given pairs of terms only."""
        if pairs is None:
            _require(len(self.numbers) * len(other.numbers))
            pairs = np.divmod(np.arange(len(self.numbers) * len(other.numbers)), len(other.numbers))
        i, j = pairs
        numbers, radii = product_with_radii(
            self.numbers[i], self.radii[i], other.numbers[j], other.radii[j]
        )
        p, q = self.imaginary[i], other.imaginary[j]
        monomials = np.hstack([self.monomials[i], other.monomials[j]])
        return _Products(
            self.waves[i] + other.waves[j], monomials, p ^ q, numbers * (1 - 2 * (p & q)), radii
        )


def _data(waves: Integers, imaginary: Integers, numbers: Floats, radii: Floats) -> _Products:
    """A series without unknowns, with like terms summed and exact zeros left out."""
    shift = np.abs(waves).max(initial=0)
    keys, ranks = unique_rows(np.column_stack([waves + shift, imaginary]))
    numbers, radii = summed_with_radii(ranks, numbers, radii, len(keys))
    kept = (numbers != 0) | (radii != 0)
    none = np.empty((kept.sum(), 0), dtype=np.int64)
    return _Products(keys[kept, :-1] - shift, none, keys[kept, -1], numbers[kept], radii[kept])


def _sum(parts: list[_Products]) -> _Products:
    columns = zip(*((p.waves, p.imaginary, p.numbers, p.radii) for p in parts), strict=True)
    return _data(*map(np.concatenate, columns))


def _trigonometric(node: sympy.Expr, torus: Torus) -> _Products:
    """The series of what `rules.bandwidth` accepts, from its formula, so that zeros are exact."""
    if not node.has(*torus.coordinates):
        origin = np.zeros((1, torus.dimension), dtype=np.int64)
        return _data(origin, origin[:, 0], *np.array([rounded_number(node)]).T)
    if node.is_Add:
        return _sum([_trigonometric(part, torus) for part in node.args])
    if node.is_Mul or node.is_Pow:
        factors = [
            _trigonometric(part, torus) for part in (node.args if node.is_Mul else [node.base])
        ]
        factors *= 1 if node.is_Mul else int(node.exp)
        return functools.reduce(lambda a, b: _sum([a.times(b)]), factors)
    angle, axes = node.args[0], zip(torus.coordinates, torus.periods, strict=True)
    wave = np.array([int(angle.diff(x) * period / (2 * sympy.pi)) for x, period in axes])
    phase = angle.xreplace(dict.fromkeys(torus.coordinates, sympy.S.Zero))
    phase -= sympy.pi / 2 if isinstance(node, sympy.sin) else 0
    halves = np.array([rounded_number(f(phase) / 2) for f in (sympy.cos, sympy.sin)] * 2)
    waves, signs = np.outer([1, 1, -1, -1], wave), np.array([1, 1, 1, -1])
    return _data(waves, np.array([0, 1, 0, 1]), signs * halves[:, 0], halves[:, 1])


def _analysed(space: Modes, functional: Functional, weight: sympy.Expr, jets: int) -> _Products:
    """By quadrature, the functional of a weight times exp(-i k . angle) for each wave needed."""
    reach = jets * np.array(space.reach)
    rule, waves = space.rule(functional, weight, reach), series.waves(tuple(reach))
    spectrum = series.analysed(rule.masses, rule.axes, tuple(reach)).ravel()
    radii = series.analysis_error(rule.masses, waves) * (1 + (spectrum.real * spectrum.imag == 0))
    if isinstance(functional, Along) and weight == 1 and rules.turns_of(space.torus) == 1:
        closing = np.abs(waves[:, 0]) == 1  # exactly, or moving a Wulff shape would pay
        spectrum[closing] = radii[closing] = 0
    numbers = np.append(spectrum.real, spectrum.imag)
    radii = np.append(radii, radii * waves.any(axis=1))
    return _data(np.vstack([waves, waves]), np.repeat([0, 1], len(waves)), numbers, radii)


def _require(terms: float) -> None:
    if terms > _MOST_TERMS:
        raise TooLarge(f"these modes give about {terms:.1e} terms, above the limit", _FEWER)
    if terms > 1e5:  # asking the system takes longer than a small product
        memory.require(250.0 * terms, "the expansion in Fourier modes", _FEWER)


def _factors(space: Modes, term: Term) -> list[_Products]:
    """Each jet of a term as a sum over waves, with two entries for each: cosine and sine."""
    waves = np.repeat(series.waves(space.reach), 2, axis=0)
    offsets, sine = series.from_middle(waves, space.reach), np.arange(len(waves)) % 2
    unknowns = np.maximum(2 * np.abs(offsets) - 1 + sine, 0)[:, None]
    shares = np.where(sine, -0.5 * np.sign(offsets), np.where(offsets == 0, 1, 0.5))
    factors = []
    for jet in term.jets:
        turns = sine + jet.order
        numbers = shares * (waves.astype(float) ** jet.orders).prod(axis=1) * (-1) ** (turns // 2)
        radii = EPSILON * jet.order * np.abs(numbers) * (np.abs(numbers) > 2.0**51)
        factors.append(_Products(waves, space.start(jet) + unknowns, turns % 2, numbers, radii))
    return factors


def _grouped(
    space: Modes, expression: sympy.Expr
) -> Iterator[tuple[sympy.Expr, list[tuple[Term, sympy.Expr, sympy.Expr]]]]:
    """Terms by their common factor: each with its function of position, and a whole multiple."""
    groups = defaultdict(list)
    for term in space.terms(expression):
        units = (frequency_unit(space.exact_torus, jet) for jet in term.jets)
        weight = sympy.Mul(term.weight, *units)
        size, varying = weight.as_independent(*space.torus.coordinates, as_Add=False)
        rational, common = size.as_coeff_Mul()
        groups[common].append((term, varying, rational))
    for common, members in groups.items():
        denominator = math.lcm(*(rational.q for *_, rational in members))
        denominator = 1 if denominator > 2**30 else denominator
        yield common / denominator, [(t, v, rational * denominator) for t, v, rational in members]


def _leading(data: _Products, term: Term, multiple: sympy.Expr, torus: Torus) -> _Products:
    """A term's weight, times its variables."""
    product = data.times(_trigonometric(multiple, torus))
    monomials = np.tile([-1, *term.variables], (len(product.waves), 1))
    return dataclasses.replace(product, monomials=monomials)


def _summed(size: int, count: int, groups: list[tuple[sympy.Expr, list[_Entries]]]) -> Polynomials:
    parts = []
    for common, entries in groups:
        rows, monomials, numbers, radii = zip(*entries, strict=True)
        width = max(own.shape[1] for own in monomials)
        joined = (rows, [padded(own, width) for own in monomials], numbers, radii)
        whole = Polynomials.from_terms(size, count, *map(np.concatenate, joined))
        parts.append(whole.scaled(*rounded_number(common)))
    return Polynomials.sum(size, count, parts)


def integral(space: Modes, functional: Functional, integrand: sympy.Expr) -> Polynomials:
    """A functional of the polynomial part of its integrand."""
    groups, torus = defaultdict(list), space.torus
    for common, members in _grouped(space, integrand):
        for term, varying, multiple in members:
            factors = _factors(space, term)
            _require((2.0 * space.width) ** max(len(factors) - 1, 0))
            if isinstance(functional, Along) or rules.bandwidth(varying, torus) is None:
                data, factor = _analysed(space, functional, varying, len(factors)), common
            else:
                volume = sympy.prod(space.exact_torus.periods)
                data, factor = _trigonometric(varying, torus), common * volume
            products = _leading(data, term, multiple, torus)
            for own in factors[:-1]:
                products = products.times(own)
            real = ~products.waves.any(axis=1) & (products.imaginary == 0)
            if factors:  # the last wave must cancel all the others, and the product be real
                within = np.flatnonzero((np.abs(products.waves) <= space.reach).all(axis=1))
                last = space.width // 2 - series.from_middle(products.waves[within], space.reach)
                sine = products.imaginary[within] ^ (term.jets[-1].order % 2)
                products, real = products.times(factors[-1], (within, 2 * last + sine)), slice(None)
            numbers, radii = products.numbers[real], products.radii[real]
            rows = np.zeros(len(numbers), dtype=np.int64)
            groups[factor].append((rows, products.monomials[real], numbers, radii))
    return _summed(space.size, 1, list(groups.items()))


def coefficients(space: Modes, expression: sympy.Expr) -> Polynomials:
    """The real Fourier coefficients of an expression that has finitely many."""
    expanded = []
    for common, members in _grouped(space, expression):
        for term, varying, multiple in members:
            products = _leading(_trigonometric(varying, space.torus), term, multiple, space.torus)
            expanded.append(
                (common, functools.reduce(_Products.times, _factors(space, term), products))
            )
    every = np.vstack([[0] * len(space.reach), *(products.waves for _, products in expanded)])
    reach, groups = tuple(np.abs(every).max(axis=0)), defaultdict(list)
    for common, own in expanded:
        offsets = series.from_middle(own.waves, reach)
        rows = np.maximum(2 * np.abs(offsets) - 1 + own.imaginary, 0)
        signs = np.where(own.imaginary, -np.sign(offsets), 1)
        groups[common].append((rows, own.monomials, signs * own.numbers, np.abs(signs) * own.radii))
    return _summed(space.size, series.count(reach), list(groups.items()))
