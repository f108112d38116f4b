"""The convex program that bounds every pair energy, in any harmonic basis.

Its unknowns are the distributions f_ab of the displacement between a point of species a and one of
species b, for a <= b. Their coefficients in each mode form a Hermitian matrix M that is
semidefinite. An external potential is an interaction with one more species, an atom pinned at the
origin: the distribution between species a and that atom is rho_a itself. A distribution obeys the
caps of both its species, and has no more entropy integral than either.

The dual has a semidefinite matrix Z = B B* in each mode. Let K_ab be the kernel with coefficients
Z_ab, doubled if a < b. The sum of the traces of Z M is not negative, so the energy is at least

    constant - K_pinned(0) + sum over a <= b of the least free energy in the field cost_ab - K_ab.

Each species' entropy is shared out among its distributions. For N particles, f is that of distinct
pairs, and it is (delta_0 + (N - 1) f) / N that is positive definite. That costs K(0) / (N - 1).
For one density on a torus, Z may also be negative, at the cost that `mode_limits` gives.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import EPSILON, Floats
from minorant.forms.harmonics import Basis, Waves
from minorant.forms.mode_limits import ModeLimits
from minorant.model.domains import Space, Torus
from minorant.model.pair_problem import PairProblem
from minorant.model.ranges.decay import power_law
from minorant.model.ranges.walk import Walk
from minorant.numerics import free_energy
from minorant.numerics.intervals import ZERO, Interval, exactly

#: Values on a grid, and a bound on their error.
Kernel = tuple[Floats, float]


@dataclass(frozen=True, eq=False)
class Dual:
    """`factors` (modes, side, side) is B. Row a of `shares` shares out species a's entropy.

    Its last column is for the `negative` coefficients, which are subtracted from Z.
    """

    factors: Floats
    shares: Floats
    negative: Floats

    @property
    def matrices(self) -> Floats:
        """Z, as an array (side, side, modes)."""
        return np.einsum("kar,kbr->abk", self.factors, self.factors.conj()) - self.negative


@dataclass(frozen=True, eq=False)
class Coupling:
    """What ties the distributions together. With `pinned`, the last species is the fixed atom."""

    problem: PairProblem
    basis: Basis
    pinned: bool

    @property
    def species(self) -> int:
        return len(self.problem.species)

    @property
    def side(self) -> int:
        return self.species + self.pinned

    @functools.cached_property
    def entries(self) -> list[tuple[int, int]]:
        return [(a, b) for a in range(self.species) for b in range(a, self.side)]

    @functools.cached_property
    def entropy(self) -> Floats:
        return np.array(self.problem.entropy, dtype=float)

    @property
    def self_weight(self) -> float:
        """The weight of a particle's own displacement, against 1 for those of the others."""
        return 1 / (self.problem.particles - 1) if self.problem.particles else 0.0

    @property
    def first_shares(self) -> Floats:
        """All entropy on the species' own distribution, or without one on its autocorrelation."""
        own = np.eye(self.side, self.side + 1)
        return own[[-1] * self.species] if self.pinned else own

    @functools.cached_property
    def mode_limits(self) -> ModeLimits | None:
        problem, domain = self.problem, self.problem.domain
        if not (isinstance(domain, Torus) and self.side == 1 and problem.needs_density):
            return None
        assert isinstance(self.basis, Waves)
        return ModeLimits(self.basis, math.prod(domain.periods), problem.caps[0])

    def dual(self, matrices: Floats, shares: Floats) -> Dual:
        """From matrices (side, side, modes), without the negative eigenvalues that cannot count."""
        values, vectors = np.linalg.eigh(np.moveaxis(matrices, -1, 0))
        negative = np.maximum(-values[:, 0], 0) * (self.mode_limits is not None)
        return Dual(vectors * np.sqrt(np.maximum(values, 0))[:, None], shares, negative)

    @functools.cached_property
    def shares_entropy(self) -> bool:
        """Whether other shares may do better. In free space the pair costs must confine it."""
        several = self.side > 1 or self.mode_limits is not None
        if not (several and self.entropy.any()):
            return False
        if not isinstance(self.problem.domain, Space):
            return True
        far = dict.fromkeys(self.problem.domain.coordinates, exactly(1e30))
        laws = [power_law(cost, far) for cost in self.problem.pairs.values()]
        return all(law.power >= 1 and law.factor.low > 0 for law in laws)

    def cap(self, a: int, b: int) -> float:
        """Rounded up."""
        cap = self.problem.pair_cap(a, b if b < self.species else a)
        return math.inf if cap is None else float(Walk({})(cap).value.high)

    def temperatures(self, shares: Floats) -> Floats:
        """Each distribution's coefficient of entropy, for rows of shares that sum to 1."""
        spent = np.zeros((self.side, self.side))
        spent[: self.species] = self.entropy[:, None] * shares[:, :-1]
        return np.array([spent[a, b] + (a != b) * spent[b, a] for a, b in self.entries])

    def _spent(self, shares: Floats) -> dict[tuple[int, int], Interval]:
        """Any weights, scaled so that exactly all the entropy is spent."""
        spent: dict[tuple[int, int], Interval] = {}
        for a, (theta, row) in enumerate(zip(self.problem.entropy, shares, strict=True)):
            unit = Walk({})(theta).value / exactly(row).total(len(row))[0]
            spent |= {(a, b): unit * weight for b, weight in enumerate(row) if weight}
        return spent

    def exact_temperatures(self, shares: Floats) -> list[Interval]:
        spent = self._spent(shares)
        return [
            spent.get((a, b), ZERO) + (spent.get((b, a), ZERO) if a != b else ZERO)
            for a, b in self.entries
        ]

    def kernels(self, matrices: Floats) -> tuple[Floats, float]:
        """Each K_ab at the nodes, and the constant that these kernels cost."""
        found = self.basis.kernel(
            np.array([(1 + (a != b)) * matrices[a, b] for a, b in self.entries])
        )
        weight = 1 if self.pinned else self.self_weight
        return found, weight * float(matrices[-1, -1].real.sum())

    def exact_kernels(self, dual: Dual, proved: bool) -> tuple[list[Kernel], Interval]:
        """The same with rounding paid for, and with the problem's constant less that cost."""
        matrices, norms = dual.matrices, np.linalg.norm(dual.factors, axis=2)
        errors = 4 * (self.side + 2) * EPSILON * (norms.T @ norms + dual.negative.sum()) + 1e-300
        kernels = []
        for a, b in self.entries:
            values, error = self.basis.enclose(matrices[a, b], proved)
            kernels.append(((1 + (a != b)) * values, (1 + (a != b)) * (error + errors[a, b])))
        cost = exactly(matrices[-1, -1].real).total(self.basis.modes)[0] + errors[-1, -1]
        if not self.pinned:
            cost = cost / (self.problem.particles - 1) if self.problem.particles else ZERO
        if self.mode_limits is not None:
            cost -= self.mode_limits.exact_cost(
                dual.negative, self._spent(dual.shares).get((0, 1), ZERO)
            )
        return kernels, Walk({})(self.problem.constant).value - cost


@dataclass(frozen=True, eq=False)
class PairProgram:
    """`costs` and `volumes` are (entries, nodes). Mass may lie only where the volume is positive.

    For a bound, no cost may be above the exact one and no volume below it.
    """

    coupling: Coupling
    costs: Floats
    volumes: Floats

    @functools.cached_property
    def caps(self) -> Floats:
        return np.array([self.coupling.cap(a, b) for a, b in self.coupling.entries])

    @functools.cached_property
    def allowed(self) -> Floats:
        return self.volumes > 0

    @functools.cached_property
    def means(self) -> Floats:
        return np.average(self.costs, axis=1, weights=self.volumes)

    @functools.cached_property
    def sizes(self) -> Floats:
        """How much each term of the energy varies, without those that do not."""
        spreads = np.average(np.abs(self.costs - self.means[:, None]), axis=1, weights=self.volumes)
        found = np.append(
            spreads[spreads > 1e4 * EPSILON * np.abs(self.means)], self.coupling.entropy
        )
        return found[found > 0] if found.any() else np.array([np.abs(self.means).max() or 1.0])

    @property
    def linear(self) -> bool:
        """Whether it is the linear program of one distribution with no cap."""
        return len(self.costs) == 1 and self.caps[0] == math.inf and not self.coupling.entropy[0]

    def _problems(
        self, fields: Floats, shares: Floats
    ) -> Iterator[tuple[Floats, Floats, float, float]]:
        """The arguments of `free_energy.least`, for each distribution."""
        for e, theta in enumerate(self.coupling.temperatures(shares)):
            yield fields[e, self.allowed[e]], self.volumes[e, self.allowed[e]], theta, self.caps[e]

    def free_energies(self, fields: Floats, shares: Floats) -> Floats:
        return np.array([free_energy.least(*each) for each in self._problems(fields, shares)])

    def levels(self, fields: Floats, shares: Floats) -> Floats:
        """The multiplier of each distribution's total mass."""
        return np.array(
            [free_energy.minimizer(*each)[0] for each in self._problems(fields, shares)]
        )

    def dual_value(self, matrices: Floats, shares: Floats) -> float:
        """Without the constant, and with no allowance for rounding."""
        kernels, cost = self.coupling.kernels(matrices)
        if (limits := self.coupling.mode_limits) is not None:
            cost -= limits.cost(
                np.maximum(-matrices[0, 0].real, 0), self.coupling.entropy[0] * shares[0, -1]
            )
        return float(self.free_energies(self.costs - kernels, shares).sum() - cost)

    def bound(self, dual: Dual, proved: bool) -> float:
        """What any factors and shares prove."""
        kernels, total = self.coupling.exact_kernels(dual, proved)
        for e, theta in enumerate(self.coupling.exact_temperatures(dual.shares)):
            (values, error), on = kernels[e], self.allowed[e]
            field = (exactly(self.costs[e, on]) - values.ravel()[on] - error).low
            total = total + free_energy.lower_bound(field, self.volumes[e, on], theta, self.caps[e])
        return float(total.low)

    def describe(self) -> str:
        side, modes = self.coupling.side, self.coupling.basis.modes - 1
        cones = "harmonic constraints" if side == 1 else f"semidefinite blocks of side {side}"
        kind = "linear" if side == 1 and not self.coupling.entropy.any() else "convex"
        return f"{kind} program in {int(self.allowed.sum()):,} unknowns, with {modes:,} {cones}"


@dataclass(frozen=True, eq=False)
class Solution:
    """`distributions` (entries, nodes) are nearly feasible, or None if the solver gave none."""

    dual: Dual
    distributions: Floats | None
    iterations: int = 0
    trouble: str = ""
    value: float | None = None  #: the dual's, without the constant
