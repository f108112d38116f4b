"""The solved moments, as recovery reads them."""

from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import Floats, Integers, unique_rows
from minorant.methods.base import Outcome
from minorant.methods.moment.scaling import Scaling
from minorant.numerics.polynomials import monomial_values, multiplied, padded


@dataclass(frozen=True, eq=False)
class Moments:
    """Moments of the scaled variables z. `cliques` are in an order in which they overlap.

    `whole` says that every moment up to twice the order is known in every clique: an absent one
    is then zero by symmetry.
    """

    monomials: Integers
    values: Floats
    cliques: Integers
    order: int
    scaling: Scaling
    whole: bool

    def unscaled(self, z: Floats) -> Floats:
        return self.scaling.centre + self.scaling.scale * z

    def means(self) -> Floats:
        means = np.zeros(len(self.scaling.scale))
        linear = (self.monomials >= 0).sum(axis=1) == 1
        means[self.monomials[linear, -1]] = self.values[linear]
        return means

    def deviations(self) -> Floats:
        """The standard deviation of each unscaled unknown."""
        squares = self.of(np.arange(len(self.scaling.scale)).repeat(2).reshape(-1, 2))
        return self.scaling.scale * np.sqrt(np.maximum(squares - self.means() ** 2, 0))

    def of(self, monomials: Integers) -> Floats:
        """The moments of an array of monomials. For an absent one, the product of the means."""
        flat = padded(monomials, self.monomials.shape[1]).reshape(-1, self.monomials.shape[1])
        distinct, ranks = unique_rows(np.vstack([self.monomials, flat]))
        values = np.zeros(len(distinct)) if self.whole else monomial_values(distinct, self.means())
        values[ranks[: len(self.values)]] = self.values
        return values[ranks[len(self.values) :]].reshape(monomials.shape[:-1])

    def matrices(self, bases: Integers) -> Floats:
        """The moment matrix of each basis (blocks, side, degree)."""
        i, j = np.tril_indices(bases.shape[1])
        full = np.empty((len(bases), bases.shape[1], bases.shape[1]))
        full[:, i, j] = full[:, j, i] = self.of(multiplied(bases[:, i], bases[:, j]))
        return full


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentOutcome(Outcome):
    moments: Moments
    objective: float  #: of the moments
    checked: float  #: what the certificate gave when the iterates were ranked; may be -inf
