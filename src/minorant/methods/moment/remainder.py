"""The bound that a sum-of-squares identity proves for an exact problem.

Each constraint that the identity names is replaced by a positive multiple of the problem's own
that is nearest to it, and each of their Gram matrices by a square L L'. What is then subtracted
from the objective is nonnegative on the feasible set, whatever the certificate holds.

What remains is a polynomial. It is spread over the entries of the plain Gram matrices so that
they represent it exactly, and each of those is bounded on a box around the feasible set.
Monomials that no entry carries are bounded on the box one by one.
"""

import math
from fractions import Fraction

import numpy as np
from flint import arb

from minorant.core.arrays import Floats, unique_rows
from minorant.methods.moment.identity import Identity, Squares
from minorant.numerics.polynomials import multiplied, padded
from minorant.proof import balls, gram
from minorant.proof.balls import ONE, ZERO, Numbers
from minorant.proof.box import Box, times
from minorant.proof.matching import matched
from minorant.proof.polynomials import Exact, ExactProblem, limits, summed


class Remainder:
    """The weighted objective less the constraints' terms, as quadratic forms and loose terms."""

    def __init__(self, problem: ExactProblem, declared: Box, identity: Identity) -> None:
        self._identity = identity
        parts = _constrained(problem, declared, identity)
        entries = [_products(squares) for squares in identity.squares]
        monomials = [part.monomials for part in parts] + [
            e.reshape(-1, e.shape[2]) for e in entries
        ]
        width = max(own.shape[1] for own in monomials)
        self._monomials, ranks = unique_rows(np.concatenate([padded(m, width) for m in monomials]))
        split = np.split(ranks, np.cumsum([len(own) for own in monomials]))
        carried, count = split[len(parts) : -1], len(self._monomials)

        terms, carriers, triangles = [p.coefficients for p in parts], np.zeros(count, int), []
        for squares, own in zip(identity.squares, carried, strict=True):
            i, j = np.tril_indices(squares.gram.shape[1])
            repeats = np.tile(2 - (i == j), len(squares.gram))
            triangles.append(balls.balls(squares.gram[:, i, j].ravel()))
            terms.append(triangles[-1] * -repeats.astype(object))
            np.add.at(carriers, own, repeats)
        residual = summed(ranks, np.concatenate(terms), count)
        carriers[self._monomials[:, -1] < 0] = 0  # the constant is the bound, not an error
        self._loose = [(k, residual[k]) for k in np.flatnonzero(carriers == 0)]
        shares = np.where(carriers > 0, residual / np.maximum(carriers, 1).astype(object), ZERO)

        self._forms: list[Numbers] = []
        for squares, own, triangle in zip(identity.squares, carried, triangles, strict=True):
            i, j = np.tril_indices(squares.gram.shape[1])
            form = np.empty(squares.gram.shape, dtype=object)
            form[:, i, j] = form[:, j, i] = (triangle + shares[own]).reshape(len(form), len(i))
            self._forms.append(form)

    def least(self, box: Box) -> float:
        """A lower bound on a box in x, rounded down. It may be infinite."""
        if box.empty:
            return math.inf
        box = box.moved(self._identity.centre, self._identity.scale)
        total = Fraction(0)
        for number, coefficient in self._loose:
            monomial = [variable for variable in self._monomials[number].tolist() if variable >= 0]
            if (lowest := times(balls.ends(coefficient), box.range(monomial))[0]) == -math.inf:
                return -math.inf
            total += lowest
        radius = np.append(np.maximum(np.abs(box.lower), np.abs(box.upper)), 1.0)
        for squares, forms in zip(self._identity.squares, self._forms, strict=True):
            headed = squares.basis[:, 0, -1] < 0
            bounds = gram.least_on_box(forms, _squared_products(radius[squares.basis]), headed)
            if bounds is None:
                return -math.inf
            total += balls.ends(sum(bounds, arb(0)))[0]
        return balls.below(total)


def _squared_products(factors: Floats) -> Floats:
    """At least the square of the product along the last axis: every step is rounded up."""
    product = np.ones(factors.shape[:-1])
    with np.errstate(over="ignore", under="ignore"):
        for factor in np.moveaxis(np.maximum(factors, 1e-100), -1, 0):
            product = np.nextafter(product * factor, np.inf)
        return np.nextafter(product * product, np.inf)


def _products(squares: Squares) -> Floats:
    """The monomial of each entry in the lower triangles: (blocks, entries, degree)."""
    i, j = np.tril_indices(squares.basis.shape[1])
    return multiplied(squares.basis[:, i], squares.basis[:, j])


def _constrained(problem: ExactProblem, declared: Box, identity: Identity) -> list[Exact]:
    """Polynomials in z whose sum is at most the weighted objective on the feasible set."""
    change = balls.rationals(identity.centre), balls.rationals(identity.scale)
    known = dict(problem.constraints)
    known[0] = Exact.stack([known[0], -known[0]])
    known[1] = Exact.stack([known[1], _between_limits(declared)])
    known = {side: part.substituted(*change) for side, part in known.items()}

    parts = [problem.objective.substituted(*change).take([0], identity.weight * ONE)]
    zeros = identity.equalities
    equalities = matched(zeros.entries, known[0], 1)
    parts.append(equalities.take(zeros.constraint, balls.balls(-zeros.multiplier), zeros.monomial))
    for named in identity.inequalities:
        entries = matched(named.entries, known.get(named.side, Exact.stack([])), named.side**2)
        for blocks in named.blocks:
            assert blocks.constraint is not None and blocks.component is not None
            i, j = np.tril_indices(blocks.gram.shape[1])
            weights = gram.nearest_semidefinite(blocks.gram)[:, i, j] * (-2 + (i == j)).astype(
                object
            )
            rows = named.side * blocks.constraint[:, None] + blocks.component[:, i]
            rows = named.side * rows + blocks.component[:, j]
            monomials = _products(blocks).reshape(rows.size, 2 * blocks.basis.shape[2])
            parts.append(entries.take(rows.ravel(), weights.ravel(), monomials))
    return parts


def _between_limits(declared: Box) -> Exact:
    """(x - lower)(upper - x), for each variable that has both limits."""
    variables = np.flatnonzero(~declared.open)
    rows = np.arange(len(variables))
    below = limits(variables, -1, balls.rationals(declared.upper[variables]))
    halves = (
        below.take(rows, monomials=variables[:, None]),
        below.take(rows, -balls.rationals(declared.lower[variables])),
    )
    return Exact.sum(len(rows), ((rows, half) for half in halves))
