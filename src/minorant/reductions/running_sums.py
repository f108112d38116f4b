"""Running sums for integral constraints on an interval or a circle.

A constraint that no clique covers binds only on average, so a mixture of u = 1 and u = -1 has any
mass. With the unknowns s[k] = s[k - 1] + (the integral over cell k), each new constraint lies in
one cell, and the cliques stay a chain. On a circle each also holds the first node.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable
from minorant.core.registry import register
from minorant.core.stored_arrays import indices
from minorant.forms.form import Relation
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.numerics.polynomials import Polynomials, incidence
from minorant.proof import balls
from minorant.proof.balls import ONE, Unprovable
from minorant.proof.box import declared_limits
from minorant.proof.matching import aligned, enclosed, with_limits
from minorant.proof.polynomials import Exact, ExactProblem
from minorant.reductions.base import Context, Reduced, Reduction
from minorant.reductions.narrowing.bernstein import coefficients_below, members
from minorant.reductions.narrowing.system import Box, contains

_MOST_CELLS = 2000
_LARGEST_CLIQUE = 8
_COEFFICIENTS = 4e6  # Bernstein coefficients, for the range of all increments of one sum


@dataclass(frozen=True, eq=False)
class WithSums(PolynomialForm):
    """A form whose last unknowns are running sums of `increments`, which `original` lacks."""

    original: PolynomialForm | None = None
    increments: tuple[Polynomials, ...] = ()


def without_sums(form: PolynomialForm) -> tuple[PolynomialForm, Callable[[Floats], Floats]]:
    """The problem that a local search should take, and the way from its points to the form's."""
    if not isinstance(form, WithSums) or form.original is None:
        return form, np.asarray

    def extended(point: Floats) -> Floats:
        sums = (own.values(point).cumsum()[:-1] for own in form.increments)
        return np.concatenate([point, *sums])

    return form.original, extended


@register
@dataclass(frozen=True)
class RunningSums(Reduction):
    """Imposes an integral constraint cell by cell, on an interval or a circle.

    Example:
        >>> print(mn.running_sums())
        running_sums
    """

    name = "running_sums"
    rank = 70
    form = PolynomialForm

    def reduce(self, form: PolynomialForm, context: Context) -> Reduced:
        if context.previous is not None and context.previous.source is form:
            return context.previous
        if not (context.round or context.asked) or form.elements is None or not form.constrained:
            raise NotApplicable("running sums are added once an integral constraint leaves a gap")
        cells = _chain(form)
        wide = [
            (side, int(row))
            for side, rows in enumerate(_scalar_rows(form))
            for row in _wide(rows, cells)
        ]
        if not wide or (cells >= 0).sum(axis=1).max() + 2 * len(wide) > _LARGEST_CLIQUE:
            raise NotApplicable("there is no integral constraint, or there are too many")
        summed = Summed(self, form, cells, wide)
        if (summed.form.elements >= 0).sum(axis=1).max() > _LARGEST_CLIQUE:
            raise NotApplicable("running sums would make the cliques too large")
        return summed

    def replay(self, form: PolynomialForm, record: Mapping[str, Any]) -> Reduced:
        cells = indices(record["cells"], -1, form.size, -1, -1)
        wide = indices(record["constraints"], 0, 10**9, -1, 2).tolist()
        rows = _scalar_rows(form)
        if len(cells) < 2 or not wide or any(s > 1 or row >= len(rows[s]) for s, row in wide):
            raise ValueError("a running sum has no cells or no constraint")
        return Summed(self, form, cells, wide)


def _scalar_rows(form: PolynomialForm) -> tuple[Polynomials, Polynomials]:
    scalar = [part.entries for part in form.inequalities if part.side == 1]
    return form.equalities, Polynomials.stack(form.size, scalar)


def _chain(form: PolynomialForm) -> Integers:
    """The elements in order along the interval or circle. Raises `NotApplicable`."""
    assert form.elements is not None
    cells = np.unique(np.sort(form.elements, axis=1), axis=0)
    cells = cells[(cells >= 0).any(axis=1)]
    if not 3 < len(cells) <= _MOST_CELLS or not np.isfinite(form.upper - form.lower).all():
        raise NotApplicable("running sums need limits, and a moderate number of cells")
    holders = incidence(cells, form.size)
    holders = holders[:, np.flatnonzero(holders.sum(axis=0) < len(cells) - 2)]  # not parameters
    links = sparse.csr_array(holders @ holders.T)
    pattern = links.indices.astype(np.int32), links.indptr.astype(np.int32)
    links, neighbours = sparse.csr_array((links.data, *pattern), links.shape), np.diff(links.indptr)
    order = csgraph.depth_first_order(links, int(neighbours.argmin()), return_predecessors=False)
    if neighbours.max() > 3 or len(order) < len(cells):
        raise NotApplicable("the cells do not form a chain")
    return cells[order]


def _wide(rows: Polynomials, cells: Integers) -> Integers:
    """The rows that reach over many cells, while each of their terms lies in one."""
    holders = incidence(cells, rows.size)
    owners, monomials, _ = rows.terms
    terms = incidence(monomials, rows.size) @ sparse.diags_array(1.0 * (holders.sum(axis=0) > 0))
    sizes = terms.sum(axis=1)
    local = (terms @ holders.T).max(axis=1).toarray().ravel() == sizes
    spread = np.diff(rows.support().indptr) > 2 * cells.shape[1]
    return np.flatnonzero(spread & (np.bincount(owners, ~local, len(rows)) == 0))


def _shares(monomials: Integers, cells: Integers, size: int) -> tuple[Integers, Integers, Floats]:
    """Terms, their cells, and their shares there, which are 1 or 1/2 and add up to 1.

    Two cells that hold a term halve it. The last cell takes any term that has no home.
    """
    terms = incidence(monomials, size)
    held = (terms @ incidence(cells, size).T).tocoo()
    whole = held.data == terms.sum(axis=1)[held.row]
    owners, homes = held.row[whole], held.col[whole]
    counts = np.bincount(owners, minlength=len(monomials))
    kept, rest = counts[owners] <= 2, np.flatnonzero((counts == 0) | (counts > 2))
    return (
        np.append(owners[kept], rest),
        np.append(homes[kept], np.full(len(rest), len(cells) - 1)),
        np.append(1 / counts[owners[kept]], np.ones(len(rest))),
    )


def _ranges(increments: Polynomials, side: int, box: Box) -> Box:
    """Of each running sum: by the cells before it, and by the constraint and the cells after."""
    unknowns, count = members(increments.support()), len(increments)
    each = (_COEFFICIENTS / count) ** (1 / max(unknowns.shape[1], 1))
    pieces = int(np.clip(each / (increments.degrees.max() + 1) // 2 * 2, 1, 8))
    if (increments.degrees.max() + 1) > 2 * each:
        raise NotApplicable("a cell has too many unknowns for a running sum")
    least, most = (
        sign * coefficients_below(own, unknowns, *box, pieces).min(axis=1)
        for sign, own in ((1, increments), (-1, -increments))
    )
    error = 1e-12 * (np.abs(least).sum() + np.abs(most).sum())
    low = np.maximum(least.cumsum()[:-1], -most[::-1].cumsum()[-2::-1])
    high = np.minimum(most.cumsum()[:-1], np.inf if side else -least[::-1].cumsum()[-2::-1])
    return low - error, high + error


class Summed(Reduced):
    """Each of `wide` is a side (0 for an equality, 1 for an inequality) and a row of that side."""

    def __init__(
        self, method: Reduction, source: PolynomialForm, cells: Integers, wide: Any
    ) -> None:
        self._cells, self._wide, count = cells, wide, len(cells)
        size, rows = source.size + len(wide) * (count - 1), _scalar_rows(source)
        self._sums = np.arange(source.size, size).reshape(len(wide), count - 1)
        self._increments = [self._split(rows[side][[row]]) for side, row in wide]
        parts = [
            [own[np.setdiff1d(np.arange(len(own)), [row for s, row in wide if s == side])]]
            for side, own in enumerate(rows)
        ]
        lower, upper, steps = [source.lower], [source.upper], []
        for (side, _), sums, increments in zip(wide, self._sums, self._increments, strict=True):
            low, high = _ranges(increments, side, (source.lower, source.upper))
            margin = 1e-3 * (np.abs(low) + np.abs(high)).max()
            lower.append(np.minimum(low, high) - margin)
            upper.append(np.maximum(low, high) + margin)
            steps.append(increments + Polynomials.from_terms(size, count, *_differences(sums)))
            parts[0].append(steps[-1][: count - 1])
            parts[side].append(steps[-1][count - 1 :])
        scalar = Polynomials.stack(size, parts[1])
        matrices = (
            Inequalities(p.side, p.entries.resized(size)) for p in source.inequalities if p.side > 1
        )
        holders = incidence(cells, size)
        closing = np.intersect1d(cells[0], cells[-1])
        holders += incidence(np.tile(closing, (count, 1)), size) + sum(
            own.support() for own in steps
        )
        kinds = np.arange(source.size) if source.kinds is None else source.kinds
        form = WithSums(
            source.objective.resized(size),
            Polynomials.stack(size, parts[0]),
            (*([Inequalities(1, scalar)] if len(scalar) else []), *matrices),
            np.concatenate(lower),
            np.concatenate(upper),
            np.sort(members(sparse.csr_array(holders)), axis=1),
            np.append(kinds, kinds.max() + 1 + np.arange(len(wide)).repeat(count - 1)),
            source,
            tuple(self._increments),
        )
        super().__init__(method, source, form, Relation.EQUIVALENT)

    def _split(self, row: Polynomials) -> Polynomials:
        _, monomials, values, radii = row.terms_with_radii
        terms, homes, shares = _shares(monomials, self._cells, row.size)
        arrays = homes, monomials[terms], shares * values[terms], shares * radii[terms]
        return Polynomials.from_terms(row.size, len(self._cells), *arrays)

    def forward(self, point: Floats) -> Floats:
        return without_sums(self.form)[1](point)

    def record(self) -> dict[str, Any]:
        return {"cells": self._cells, "constraints": np.array(self._wide)}

    def prove(self, exact: ExactProblem) -> ExactProblem:
        rows, box, count = aligned(exact, self.source), declared_limits(exact), len(self._cells)
        if box.open.any():
            raise Unprovable("the exact problem lacks a limit")
        parts = {side: [own] for side, own in exact.constraints.items()}
        for (side, row), sums in zip(self._wide, self._sums, strict=True):
            own = rows[side].take([row])
            terms, homes, shares = _shares(own.monomials, self._cells, exact.size)
            numbers = own.coefficients[terms] * balls.rationals(shares)
            increments = Exact.of(count, homes, own.monomials[terms], numbers)
            reach = _ranges(enclosed(increments, exact.size), side, (box.lower, box.upper))
            if not contains((self.form.lower[sums], self.form.upper[sums]), reach):
                raise Unprovable("the limits of a running sum do not hold for the exact problem")
            homes, monomials, signs = _differences(sums)
            steps = increments + Exact.of(count, homes, monomials, ONE * signs.astype(object))
            parts[0].append(steps.take(np.arange(count - 1)))
            parts[side].append(steps.take([count - 1]))
        constraints = {side: Exact.stack(own) for side, own in parts.items()}
        new = np.arange(self.form.size) >= exact.size
        return with_limits(
            dataclasses.replace(exact, size=self.form.size, constraints=constraints),
            np.where(new, self.form.lower, -np.inf),
            np.where(new, self.form.upper, np.inf),
        )

    def describe(self) -> str:
        what = (
            "an integral constraint is"
            if len(self._wide) == 1
            else f"{len(self._wide)} integral constraints are"
        )
        return f"{what} imposed through running sums over {len(self._cells):,} cells"


def _differences(sums: Integers) -> tuple[Integers, Integers, Integers]:
    """The rows, monomials and signs of s[k - 1] - s[k], where the first and last s are 0."""
    rows = np.arange(len(sums))
    return np.append(rows + 1, rows), np.tile(sums, 2)[:, None], np.repeat([1, -1], len(sums))


running_sums = RunningSums
