"""Multiplying polynomial terms out, with a radius for each coefficient.

SymPy expands the expression in its arguments once. The products of the linear forms are then
arrays over all regions. Beside each product runs that of the factors' sizes, which bounds the
effect of their radii and of the rounding.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core import memory
from minorant.core.arrays import Floats, Integers, unique_rows
from minorant.forms.structured.terms import Terms
from minorant.model.expansion import Expansion, expand
from minorant.model.rounding import rounded, rounded_number
from minorant.numerics.polynomials import Polynomials, multiplied, padded
from minorant.numerics.radii import UNIT_ROUNDOFF, product_with_radii

_CHUNK = 1 << 21  # numbers in a temporary array
_MAGNIFIED = 2.0**20  # radii are enlarged by this, so that their effect does not drown in rounding

#: Monomials in a region's columns, with coefficients and radii (monomials, regions, sites or 1).
_Block = tuple[Integers, Floats, Floats]


def expanded(terms: Sequence[Terms], size: int, count: int) -> Polynomials:
    """The sum of polynomial terms. Raises `NotApplicable` for any other."""
    pieces = []
    for own in terms:
        rows = own.region_rows if own.region_rows is not None else own.rows
        unknowns = np.column_stack([own.unknowns, np.full(len(own.unknowns), -1)])
        for monomials, values, radii in _blocks(own):
            term, region, site = np.nonzero((values != 0) | (radii != 0))
            pieces.append(
                (
                    np.broadcast_to(rows, values.shape[1:])[region, site],
                    unknowns[region[:, None], monomials[term]],
                    values[term, region, site],
                    radii[term, region, site],
                )
            )
    if not pieces:
        return Polynomials.zero(size, count)
    rows, monomials, values, radii = zip(*pieces, strict=True)
    width = max(1, *(own.shape[1] for own in monomials))
    joined = (rows, [padded(own, width) for own in monomials], values, radii)
    return Polynomials.from_terms(size, count, *map(np.concatenate, joined))


@dataclass(frozen=True)
class _Factor:
    """A linear form, with slopes and radii as (columns, regions, sites)."""

    columns: Integers
    slopes: Floats
    radii: Floats


def _blocks(terms: Terms) -> Iterator[_Block]:
    forms = list(terms.arguments.values())
    expansion, summed = (
        expand(terms.expression, list(terms.arguments)),
        terms.region_rows is not None,
    )
    if not expansion or not math.prod(terms.shape):
        return
    _require_memory(terms, expansion, summed)
    units = [form.is_unit for form in forms]
    if all(units) and not terms.data and terms.shape[1] == 1:
        yield _in_plain_unknowns(terms, expansion)
        return
    factors = [
        _Factor(f.columns, *(np.moveaxis(terms.table(a, f), 2, 0) for a in (f.slopes, f.radii)))
        for f in forms
    ]
    for monomial, coefficient in expansion.items():
        number = _coefficient(terms, coefficient)
        scale, radii = (
            np.broadcast_to(array, terms.shape)
            for array in product_with_radii(*number, terms.weights, terms.weight_radii)
        )
        columns, *numbers = _product(
            [factors[k] for k in monomial if not units[k]], scale, radii, summed
        )
        plain = np.array([forms[k].columns[0] for k in monomial if units[k]], dtype=np.int64)
        yield multiplied(columns, plain), numbers[0], numbers[1]


def _coefficient(terms: Terms, coefficient: sympy.Expr) -> tuple[Floats | float, Floats | float]:
    if not coefficient.free_symbols:
        return rounded_number(coefficient)
    return rounded(coefficient, terms.data, terms.data_radii)


def _in_plain_unknowns(terms: Terms, expansion: Expansion) -> _Block:
    """All monomials at once, where each argument is one unknown and nothing needs multiplying."""
    width = max(1, *map(len, expansion))
    columns = np.array([*(form.columns[0] for form in terms.arguments.values()), -1])
    monomials = columns[np.array([(-1,) * (width - len(m)) + m for m in expansion])]
    numbers = np.array(list(map(rounded_number, expansion.values()))).T[:, :, None, None]
    weights = np.broadcast_to(terms.weights, terms.shape)
    return monomials, *product_with_radii(numbers[0], numbers[1], weights, terms.weight_radii)


def _require_memory(terms: Terms, expansion: Expansion, summed: bool) -> None:
    columns = [tuple(form.columns.tolist()) for form in terms.arguments.values()]
    count = sum(
        math.prod(
            math.comb(len(own) + power - 1, power)
            for own, power in Counter(columns[k] for k in monomial).items()
        )
        for monomial in expansion
    )
    (regions, sites), width = terms.shape, max(1, *map(len, expansion))
    needed = 8 * count * (regions * (1 if summed else sites) * (4 * width + 12) + 3 * sites)
    if needed > 1e7:  # asking the system takes longer than a small product
        on_mesh = terms.region in ("cell", "facet", "point")
        memory.require(
            needed,
            "expanding the integrand over the mesh" if on_mesh else "expanding the terms",
            "Reduce cells or the degree." if on_mesh else "Lower the degree or the size.",
        )


def _product(factors: list[_Factor], scale: Floats, radii: Floats, summed: bool) -> _Block:
    """`scale` (regions, sites), which has `radii`, times some linear forms."""
    monomials, targets = np.empty((1, 0), dtype=np.int64), []
    for factor in factors:
        products = multiplied(monomials[None], factor.columns[:, None, None])
        monomials, ranks = unique_rows(products.reshape(-1, products.shape[2]))
        targets.append(ranks.reshape(len(factor.columns), -1))
    additions = math.ceil(math.log2(scale.shape[1])) if summed else 0
    if len(factors) <= 1 and not additions and all(t.size == len(monomials) for t in targets):
        values, errors = scale[None], radii[None]
        for factor in factors:  # one product each, which is often exact, as in u >= 0 at a node
            order = np.argsort(factor.columns)
            values, errors = product_with_radii(
                values, errors, factor.slopes[order], factor.radii[order]
            )
        return monomials, values, errors
    values = _multiplied_out(scale, [factor.slopes for factor in factors], targets, summed)
    sizes = [np.abs(scale), *(np.abs(factor.slopes) for factor in factors)]
    spreads = [radii, *(factor.radii for factor in factors)]
    if summed and len(factors) > 2:
        # Each slope's largest size in its region is enough here, and saves a pass over the sites.
        sizes, spreads = (
            [first.sum(axis=1, keepdims=True), *(a.max(axis=2, keepdims=True) for a in rest)]
            for first, *rest in (sizes, spreads)
        )
    enlarged = [size + _MAGNIFIED * error for size, error in zip(sizes, spreads, strict=True)]
    plain, widened = (_multiplied_out(a[0], a[1:], targets, summed) for a in (sizes, enlarged))
    roundings = max(2 * len(factors) - 1, 0) + additions
    return monomials, values, (widened - plain) / _MAGNIFIED + roundings * UNIT_ROUNDOFF * plain


def _multiplied_out(
    scale: Floats, slopes: list[Floats], targets: list[Integers], summed: bool
) -> Floats:
    """`targets[j][k]` is where the products of the first j factors go, times the next's slope k."""
    (regions, sites), counts = scale.shape, [int(target.max()) + 1 for target in targets]
    count = counts[-1] if counts else 1
    result, stride = (
        np.empty((count, regions, 1 if summed else sites)),
        _CHUNK // (count * sites) + 1,
    )
    for chunk in (slice(start, start + stride) for start in range(0, regions, stride)):
        values = scale[None, chunk]
        for own, rows, total in zip(slopes, targets, counts, strict=True):
            grown = np.zeros((total, *values.shape[1:]))
            for slope, target in zip(own, rows, strict=True):
                grown[target] += values * slope[chunk]
            values = grown
        result[:, chunk] = values.sum(axis=2, keepdims=True) if summed else values
    return result
