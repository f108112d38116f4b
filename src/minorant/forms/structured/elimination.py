"""A structured problem with its auxiliary unknowns replaced by their functionals, for descent.

A penalty method lets an auxiliary unknown stray from its functional. In a quotient it then runs to
a zero denominator, where the objective has no lower bound. Here the chain rule keeps them equal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats, Integers
from minorant.forms.structured.sums import Sums
from minorant.numerics.polynomials import DENSE_SIZE


@dataclass(frozen=True, eq=False)
class Composed:
    """`rows` in the leading unknowns. Each of `definitions` is a functional less its unknown."""

    rows: Sums
    definitions: Sums

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def largest(self) -> Floats:
        return self.rows.largest

    def _full(self, point: Floats) -> Floats:
        return np.append(point, self.definitions.values(np.pad(point, (0, len(self.definitions)))))

    def _chain(self, full: Floats) -> sparse.csr_array:
        """The derivative of all unknowns with respect to the leading ones."""
        size = len(full) - len(self.definitions)
        slopes = sparse.csr_array(self.definitions.jacobian(full))[:, :size]
        return sparse.vstack([sparse.eye_array(size), slopes], format="csr")

    def values(self, point: Floats) -> Floats:
        return self.rows.values(self._full(point))

    def magnitudes(self, point: Floats) -> Floats:
        return self.rows.magnitudes(self._full(point))

    def jacobian(self, point: Floats) -> Any:
        full = self._full(point)
        return _stored(sparse.csr_array(self.rows.jacobian(full)) @ self._chain(full))

    def hessian(self, point: Floats, weights: Floats) -> Any:
        full = self._full(point)
        outer = (weights @ sparse.csr_array(self.rows.jacobian(full)))[len(point) :]
        both = self.rows.hessian(full, weights) + self.definitions.hessian(full, outer)
        chain = self._chain(full)
        return _stored(chain.T @ sparse.csr_array(both) @ chain)


def _stored(matrix: Any) -> Any:
    return matrix.toarray() if matrix.shape[1] <= DENSE_SIZE else sparse.csr_array(matrix)


@dataclass(frozen=True, eq=False)
class Eliminated:
    """What local descent asks of a problem."""

    objective: Composed
    equalities: Composed
    inequalities: tuple[Any, ...]
    lower: Floats
    upper: Floats
    kinds: Integers | None
    feasible: Callable[[Floats], bool]

    @property
    def size(self) -> int:
        return len(self.lower)
