"""The blocks of the relaxation, as bases of monomials, and their assembly into a program."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from minorant.core.arrays import Booleans, Floats, Integers, groups, ranges, unique_rows
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.moment.cliques import by_size, covering
from minorant.methods.moment.quotient import Quotient
from minorant.numerics.polynomials import Polynomials, incidence, monomials_in, multiplied, padded
from minorant.solvers.semidefinite.program import Batch, Program, triangle


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks of one side. Entry (i, j) is basis[i] * basis[j] * weight[rows[i] + columns[j]].

    The weights are the entries of all inequalities. Weight 0 is the constant 1, which makes a
    moment block. `basis` is (blocks, side, order); `rows` and `columns` are (blocks, side).
    """

    basis: Integers
    rows: Integers
    columns: Integers

    @property
    def side(self) -> int:
        return self.basis.shape[1]

    @property
    def localizing(self) -> bool:
        return bool(self.rows[0, 0])

    def terms(self, weights: Polynomials) -> tuple[Integers, Integers, Floats]:
        """The entry in the stacked lower triangles, the monomial and the coefficient of each."""
        i, j = triangle(self.side)
        order = self.basis.shape[2]
        squares = multiplied(self.basis[:, i], self.basis[:, j]).reshape(-1, 2 * order)
        if not self.localizing:
            return np.arange(len(squares)), squares, np.ones(len(squares))
        return _times(weights, (self.rows[:, i] + self.columns[:, j]).ravel(), squares)

    def parts(self, owners: Integers, chosen: Integers) -> "Blocks":
        """Principal submatrices: for each owner, the basis elements in its row of `chosen`."""
        arrays = (self.basis, self.rows, self.columns)
        return Blocks(*(array[owners[:, None], chosen] for array in arrays))

    def restricted(self, kept: Booleans) -> list["Blocks"]:
        """The principal submatrices on the basis elements that are kept, by side."""
        if kept.all():
            return [self]
        return [
            self.parts(same, np.nonzero(kept[same])[1].reshape(len(same), -1))
            for same in groups(kept.sum(axis=1))
        ]


def _times(
    weights: Polynomials, rows: Integers, monomials: Integers
) -> tuple[Integers, Integers, Floats]:
    """The terms of weights[rows[k]] * monomials[k], whose degrees must fit the monomials' width."""
    starts = weights.coefficients.indptr
    lengths = np.diff(starts)[rows].astype(np.int64)
    positions, owners = ranges(starts[rows], lengths), np.arange(len(rows)).repeat(lengths)
    _, factors, coefficients = weights.terms
    products = multiplied(monomials[owners], factors[positions])
    return owners, padded(products, monomials.shape[1]), coefficients[positions]


def merged(pieces: Iterable[Blocks]) -> tuple[Blocks, ...]:
    """One `Blocks` for each kind and side, the moment blocks first."""
    alike = defaultdict(list)
    for piece in pieces:
        if piece.rows.size:
            alike[piece.localizing, -piece.side].append((piece.basis, piece.rows, piece.columns))
    return tuple(
        Blocks(*map(np.concatenate, zip(*alike[key], strict=True))) for key in sorted(alike)
    )


@dataclass(frozen=True, eq=False)
class Plan:
    """The relaxation before its monomials are numbered.

    Equality `equality_rows[k]` is imposed times the monomial `equality_factors[k]`.
    """

    form: PolynomialForm
    order: int
    weights: Polynomials
    blocks: tuple[Blocks, ...]
    equality_rows: Integers
    equality_factors: Integers

    def equality_terms(self) -> tuple[Integers, Integers, Floats]:
        return _times(self.form.equalities, self.equality_rows, self.equality_factors)


def plan(
    form: PolynomialForm,
    cliques: Integers,
    order: int,
    *,
    reducing: Booleans | None = None,
    everywhere: bool = False,
) -> Plan:
    """Blocks for every clique and constraint. The equalities marked in `reducing` shrink the bases.

    With `everywhere`, an equality is imposed in every clique that covers it, which is stronger.
    """
    members, one = incidence(cliques, form.size), np.full((1, 1), -1)
    multiples, imposed = (
        [np.empty((0, 2 * order + 1), dtype=np.int64)],
        [np.empty((2, 0), np.int64)],
    )
    spare = 2 * order - form.equalities.degrees
    for rows, homes, factors in _placed(
        form.equalities.support(), members, cliques, spare, everywhere
    ):
        flat = padded(factors, 2 * order).reshape(-1, 2 * order)
        multiples.append(np.column_stack([rows.repeat(factors.shape[1]), flat]))
        if reducing is not None and factors.shape[2]:
            imposed.append(np.array([rows, homes])[:, reducing[rows]])
    distinct, _ = unique_rows(np.concatenate(multiples))
    rows, homes = np.hstack(imposed)
    quotient = Quotient(form.equalities, rows, homes, cliques)

    parts = [(1, _limits(form)), *((part.side, part.entries) for part in form.inequalities)]
    entries = [Polynomials.from_terms(form.size, 1, 0, one, 1.0)]
    pieces: list[Blocks] = []
    for homes, variables in by_size(cliques):
        basis = monomials_in(variables, order)
        zeros = np.zeros(basis.shape[:2], dtype=np.int64)
        pieces += Blocks(basis, zeros, zeros).restricted(quotient.kept(homes, basis))
    for side, part in parts:
        first = sum(map(len, entries))
        entries.append(_normalized(part, side**2))
        halves = (part.degrees.reshape(-1, side**2).max(axis=1) + 1) // 2
        for rows, homes, factors in _placed(
            part.support(side**2), members, cliques, order - halves
        ):
            component = np.tile(np.arange(side).repeat(factors.shape[1]), (len(rows), 1))
            basis = padded(np.tile(factors, (1, side, 1)), order)
            whole = Blocks(basis, first + side * (side * rows[:, None] + component), component)
            pieces += whole.restricted(np.tile(quotient.kept(homes, factors), side))
    weights = Polynomials.stack(form.size, entries)
    return Plan(form, order, weights, merged(pieces), distinct[:, 0], distinct[:, 1:])


def _placed(
    supports: sparse.csr_array,
    members: sparse.csr_array,
    cliques: Integers,
    degrees: Integers,
    everywhere: bool = False,
) -> Iterable[tuple[Integers, Integers, Integers]]:
    """Constraints, their cliques, and their multipliers: monomials (constraints, count, degree).

    One in a single variable goes into every clique that holds it, any other into the first that
    covers it. One that no clique covers is imposed once, on its linear image.
    """
    holders = covering(supports, members).tocoo()
    first = (np.diff(holders.row, prepend=-1) > 0) | everywhere
    kept = (first | (np.diff(supports.indptr)[holders.row] == 1)) & (degrees[holders.row] > 0)
    rows, homes = holders.row[kept].astype(np.int64), holders.col[kept]
    for same in groups(degrees[rows]):
        for alike, variables in by_size(cliques[homes[same]]):
            factors = monomials_in(variables, int(degrees[rows[same[0]]]))
            yield rows[same][alike], homes[same][alike], factors
    alone = np.setdiff1d(np.arange(supports.shape[0]), rows)
    yield alone, np.full(len(alone), -1), np.empty((len(alone), 1, 0), dtype=np.int64)


def _limits(form: PolynomialForm) -> Polynomials:
    """(x - lower)(upper - x) where both ends are finite, which is stronger than the two apart."""
    variables = np.flatnonzero(np.isfinite(form.lower) | np.isfinite(form.upper))
    lower, upper, blank = form.lower[variables], form.upper[variables], np.full(len(variables), -1)
    a, b = np.isfinite(lower) * 1.0, np.where(np.isfinite(lower), -lower, 1)  # a x + b
    c, d = np.isfinite(upper) * -1.0, np.where(np.isfinite(upper), upper, 1)  # c x + d
    monomials = np.block([[variables, blank, blank], [variables, variables, blank]]).T
    rows = np.tile(np.arange(len(variables)), 3)
    coefficients = np.concatenate([a * c, a * d + b * c, b * d])
    return Polynomials.from_terms(form.size, len(variables), rows, monomials, coefficients)


def _normalized(entries: Polynomials, together: int) -> Polynomials:
    """Each constraint times the power of two that brings its largest coefficient near 1."""
    largest = np.zeros(len(entries) // together)
    np.maximum.at(largest, entries.terms[0] // together, np.abs(entries.terms[2]))
    factors = sparse.diags_array(np.ldexp(1.0, 1 - np.frexp(largest)[1]).repeat(together))

    def scaled(part: Polynomials) -> Polynomials:
        return dataclasses.replace(part, coefficients=sparse.csr_array(factors @ part.coefficients))

    radii = None if entries.radii is None else scaled(entries.radii)
    return dataclasses.replace(scaled(entries), radii=radii)


@dataclass(frozen=True, eq=False)
class Assembled:
    """The program, whose unknown k is the moment of monomials[k]. Its batches are the blocks'."""

    program: Program
    blocks: tuple[Blocks, ...]
    monomials: Integers
    plan: Plan

    @functools.cached_property
    def radii(self) -> tuple[list[sparse.csr_array], Integers]:
        """The radii of the cost, the equalities and each batch, and the monomials they add.

        The columns are the program's, and then one for each monomial that only radii hold.
        """
        plan, none = self.plan, np.full((1, 1), -1)
        errors = [plan.form.objective.errors, plan.form.equalities.errors, plan.weights.errors]
        width = self.monomials.shape[1] + max(part.monomials.shape[1] for part in errors)
        pieces = [
            _times(errors[0], np.zeros(1, dtype=np.int64), padded(none, width)),
            _times(errors[1], plan.equality_rows, padded(plan.equality_factors, width)),
        ]
        for blocks in self.blocks:
            if blocks.localizing and len(errors[2].monomials):
                i, j = triangle(blocks.side)
                rows = (blocks.rows[:, i] + blocks.columns[:, j]).ravel()
                squares = multiplied(blocks.basis[:, i], blocks.basis[:, j]).reshape(len(rows), -1)
                pieces.append(_times(errors[2], rows, padded(squares, width)))
            else:
                pieces.append((none[:0, 0], padded(none[:0], width), np.empty(0)))
        count = len(self.monomials)
        stacked = np.vstack([padded(self.monomials, width), *(piece[1] for piece in pieces)])
        distinct, ranks = unique_rows(stacked)
        added = np.setdiff1d(np.arange(len(distinct)), ranks[:count])
        numbers = np.argsort(np.append(ranks[:count], added))[ranks[count:]]
        columns = np.split(numbers, np.cumsum([len(piece[0]) for piece in pieces[:-1]]))
        heights = [1, len(plan.equality_rows), *(b.matrix.shape[0] for b in self.program.batches)]
        matrices = [
            sparse.csr_array((values, (rows, own)), (height, len(distinct)))
            for (rows, _, values), own, height in zip(pieces, columns, heights, strict=True)
        ]
        return matrices, distinct[added]


def assemble(planned: Plan) -> Assembled:
    width = 2 * planned.order
    zeros, factors, coefficients = planned.form.objective.terms
    pieces = [(zeros, padded(factors, width), coefficients), planned.equality_terms()]
    pieces += [blocks.terms(planned.weights) for blocks in planned.blocks]
    heights = [1, len(planned.equality_rows)]
    heights += [blocks.rows.size * (blocks.side + 1) // 2 for blocks in planned.blocks]
    monomials, ranks = unique_rows(np.vstack([np.full(width, -1), *(piece[1] for piece in pieces)]))
    columns = np.split(ranks, np.cumsum([1, *(len(piece[0]) for piece in pieces[:-1])]))[1:]
    cost, equalities, *matrices = (
        sparse.csr_array((values, (rows, own)), (height, len(monomials)))
        for (rows, _, values), own, height in zip(pieces, columns, heights, strict=True)
    )
    batches = tuple(Batch(b.side, m) for b, m in zip(planned.blocks, matrices, strict=True))
    return Assembled(
        Program(cost.toarray()[0], batches, equalities), planned.blocks, monomials, planned
    )
