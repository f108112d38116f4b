"""The Newton system of the cosine program, with mass allowed on some orbits only.

All cosine constraints are kept. A product of cosines is a mean of cosines, so entry (o, l) of
the normal matrix C' diag(D) C is the mean over the symmetries g of (C D)(x_o + g x_l): one
transform and a table look-up, where a general solver multiplies dense matrices.

A primal vector holds the masses p and then the coefficients (C p + g)[1:]. A dual vector holds
the slacks and then the multipliers y[1:]. The start and every iterate are strictly feasible.
"""

import numpy as np
from scipy.linalg import lapack

from minorant.core.arrays import Floats, Integers
from minorant.forms.orbits import Orbits, doubled
from minorant.solvers.cosine.best import FLOOR
from minorant.solvers.interior import State

#: The changes in the primal vector, the dual vector and the bound.
Direction = tuple[Floats, Floats, float]
_ROWS = 64  # of the normal matrix at a time, which keeps the look-ups in the cache


class CosineSystem:
    def __init__(
        self, orbits: Orbits, costs: Floats, support: Integers, self_weight: float
    ) -> None:
        """`support` is sorted, and starts with the origin."""
        self._orbits, self._support, self._costs = orbits, support, costs[support]
        self._count, self._self_weight = len(support), self_weight
        self._labels, offsets = doubled(orbits.labels.reshape(orbits.shape))
        self._images = offsets[orbits.group[:, orbits.members[support]]]  # the identity is first
        masses = 0.4 * orbits.sizes[support] / orbits.sizes[support].sum()
        masses[0] += 0.6
        self._primal = self._expand(masses)
        self._primal[self._count :] += self_weight
        multipliers = orbits.sizes[1:] / orbits.sizes.sum()
        rest = self._costs - self._gather(multipliers)
        self._bound = float(rest.min()) - 1
        self._dual = np.concatenate([rest - self._bound, multipliers])

    @property
    def masses(self) -> Floats:
        return self._on_all_orbits(self._primal[: self._count])

    @property
    def multipliers(self) -> Floats:
        return np.append(0.0, self._dual[self._count :])

    def _on_all_orbits(self, masses: Floats) -> Floats:
        full = np.zeros(len(self._orbits))
        full[self._support] = masses
        return full

    def _expand(self, masses: Floats) -> Floats:
        return np.concatenate([masses, self._orbits.transform(self._on_all_orbits(masses))[1:]])

    def _gather(self, multipliers: Floats) -> Floats:
        return self._orbits.transform(np.concatenate([[0.0], multipliers]))[self._support]

    def _contract(self, dual: Floats) -> Floats:
        return dual[: self._count] + self._gather(dual[self._count :])

    def state(self) -> State:
        self._residual = self._costs - self._bound - self._contract(self._dual)
        cost = float(self._costs @ self._primal[: self._count])
        mu = float(self._primal @ self._dual) / len(self._dual)
        bound = self._bound - self._self_weight * float(self._dual[self._count :].sum())
        return State(cost, bound, mu, 0.0, float(np.abs(self._residual).max()), FLOOR)

    def factor(self) -> bool:
        orbits, count = self._orbits, self._count
        self._weights = self._dual / self._primal
        folded = orbits.transform(np.append(0.0, self._weights[count:])) / len(self._images)
        table = folded.take(self._labels)
        matrix = np.zeros((count, count))
        for start in range(0, count, _ROWS):  # the lower triangle, which LAPACK sees as the upper
            rows, stop = self._images[0, start : start + _ROWS, None], start + _ROWS
            for image in self._images:
                matrix[start:stop, :stop] += table.take(rows + image[:stop])
        diagonal = matrix.diagonal() + self._weights[:count]
        for shift in (1e-15, 1e-13, 1e-11, 1e-9):
            np.fill_diagonal(matrix, diagonal + shift * self._weights[count:].sum())
            self._cholesky, failed = lapack.dpotrf(matrix.T, clean=False)
            if not failed:
                self._towards_ones = self._solve(np.ones(count))
                return True
        return False

    def _solve(self, right: Floats) -> Floats:
        return lapack.dpotrs(self._cholesky, right)[0]

    def direction(self, target: float, predictor: Direction | None) -> Direction:
        product = target if predictor is None else target - predictor[0] * predictor[1]
        primal, dual, bound = np.zeros(len(self._dual)), product / self._primal - self._dual, 0.0
        # Each pass removes what the last one left of the dual residual.
        for _ in range(1 if predictor is None else 3):
            step = self._solve(self._contract(dual) + bound - self._residual)
            lift = -float(step.sum() / self._towards_ones.sum())
            change = self._expand(step + lift * self._towards_ones)
            primal, dual, bound = primal + change, dual - self._weights * change, bound + lift
        return primal, dual, bound

    def max_step_lengths(self, direction: Direction) -> tuple[float, float]:
        return (
            1 / max(float((-direction[0] / self._primal).max()), 0.5),
            1 / max(float((-direction[1] / self._dual).max()), 0.5),
        )

    def complementarity(self, direction: Direction, primal: float, dual: float) -> float:
        product = (self._primal + primal * direction[0]) @ (self._dual + dual * direction[1])
        return float(product) / len(self._dual)

    def advance(self, direction: Direction, primal: float, dual: float) -> None:
        self._primal = self._primal + primal * direction[0]
        self._dual = self._dual + dual * direction[1]
        self._bound += dual * direction[2]
