"""The certificate of `occupation`, and the bound that it gives in floating point.

The multipliers of the equalities are the coefficients of phi. With the Gram matrices made
semidefinite, what is left of f - div phi - (the squares) on each piece is a small polynomial.
Chebyshev polynomials are at most 1 in size there. A term in variables without limits is charged to
two squares, whose own coefficients must cover all such charges.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import EPSILON, Floats
from minorant.methods import checking
from minorant.methods.certificate import Bound, Subject, TypedCertificate
from minorant.methods.occupation import proof
from minorant.methods.occupation.assembly import DECLARE_LIMITS, Assembled
from minorant.methods.occupation.regions import Region
from minorant.proof.balls import Unprovable
from minorant.solvers import duals

_DATA_ROUNDINGS = 16  # allowed for in each coefficient, beyond those of the sums


@dataclass(frozen=True, eq=False)
class OccupationCertificate(TypedCertificate):
    kind = "calibration"

    #: (1,): the weight of the objective, 1 for a bound and 0 for a proof of infeasibility.
    weight: Floats
    #: One for each equality: the coefficients of phi first, and the integral constraints last.
    multipliers: Floats
    #: For each batch of the program, its Gram matrices: (blocks, side, side).
    grams: tuple[Floats, ...]

    def _is_usable(self, assembled: Assembled) -> bool:
        """Whether its numbers are of moderate size. Raises `InputError` if the shapes differ."""
        program, arrays = assembled.program, (self.weight, self.multipliers, *self.grams)
        wanted: list[tuple[int, ...]] = [(1,), (program.equalities.shape[0],)]
        wanted += [(len(batch), batch.side, batch.side) for batch in program.batches]
        checking.require_weighted(arrays, wanted)
        return checking.all_below(arrays, 1e140)

    def _signed(self, assembled: Assembled) -> Floats:
        """The multipliers, with those of the integral inequalities made nonnegative."""
        free = len(self.multipliers) - assembled.inequalities
        return np.append(self.multipliers[:free], np.maximum(self.multipliers[free:], 0))

    def bound(self, assembled: Assembled) -> Bound:
        if not self._is_usable(assembled):
            return checking.NOT_FINITE
        weight = float(self.weight[0])
        bound = _lower_bound(assembled, weight, self._signed(assembled), self.grams)
        if weight == 0:
            return checking.from_ray(bound > 0)
        if bound == -math.inf:
            reason = "The certificate cannot be checked while the field or its slope is unlimited."
            return Bound(None, reason=f"{reason} {DECLARE_LIMITS}")
        return Bound(bound, continuum=bound)

    def prove(self, subject: Subject) -> Bound:
        relaxed: Any = subject.relaxed
        assembled, weight = relaxed.assembled, float(self.weight[0])
        if not self._is_usable(assembled):
            raise Unprovable("the certificate holds numbers that are not finite")
        multipliers = self._signed(assembled)
        bound = proof.lower_bound(subject.form, assembled, int(weight), multipliers, self.grams)
        if weight == 0:
            return Bound(math.inf if bound > 0 else None, "proved")
        return Bound(bound, "proved", bound if bound > -math.inf else None)


def _lower_bound(
    assembled: Assembled, weight: float, multipliers: Floats, grams: tuple[Floats, ...]
) -> float:
    """A bound on `weight` times the objective; may be -inf."""
    program = assembled.program
    rows = [duals.Rows(multipliers, program.equalities, assembled.equality_sizes)]
    for batch, sizes, gram in zip(program.batches, assembled.batch_sizes, grams, strict=False):
        rows.append(duals.Rows(batch.weighted(duals.semidefinite(gram)), batch.matrix, sizes))
    residual = duals.residual(weight * assembled.cost, rows, _DATA_ROUNDINGS)
    boundary = np.abs(multipliers) @ assembled.flux_errors * (1 + 1e-9)
    parts, start = [residual.values[0], -residual.errors[0], -boundary], 1
    for region in assembled.regions:
        own = slice(start, start := start + region.size)
        parts += _least(region, residual.values[own], residual.errors[own]).tolist()
    return duals.sum_below(np.array(parts))


def _least(region: Region, residual: Floats, errors: Floats) -> Floats:
    """For each piece of the domain, a lower bound on the residual at all values of the fields."""
    residual, errors = (array.reshape(region.pieces, -1) for array in (residual, errors))
    first, second = region.halves()
    squares = (first == second) & (first == np.arange(len(first)))
    charges = np.where(squares, 0, np.abs(residual)) + errors
    balance = np.where(squares, residual, 0)
    owed = np.zeros(balance.shape)
    for half in (first, second):
        np.add.at(owed.T, half, charges.T / 2)
    balance -= owed * (1 + len(first) * 4 * EPSILON)
    least = np.where((balance[:, 1:] >= 0).all(axis=1), balance[:, 0], -np.inf)
    return least.reshape(region.cells, -1).min(axis=1)
