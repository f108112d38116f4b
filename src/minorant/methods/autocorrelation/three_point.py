"""The method `three_point`: a semidefinite bound on a pair energy, from triples of points.

For masses r, let T(a, b) = sum over j of r_j r_(j+a) r_(j+b). It is a semidefinite matrix and a
probability distribution, and the energy is the sum of T(a, b) w_a / 2. After averaging over the
symmetries of w, it is constant on the orbits of `solvers.triples`. So for any matrix F, with
Z = F F', every measure on the grid has an energy of at least

    min over orbits of the orbit's mean of w_a / 2 - Z(a, b).

The certificate is F, which makes Z semidefinite whatever its entries, followed by a certificate
of the autocorrelation relaxation. That one starts the solver, gives the continuum bound, and
keeps an unfinished solve from being the weaker of the two.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from minorant.core import memory
from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import InputError, TooLarge
from minorant.core.findings import Findings
from minorant.core.registry import register
from minorant.core.settings import BUILTIN, Settings
from minorant.forms.pair_energy import PairEnergyForm
from minorant.methods.autocorrelation.certificate import CosineCertificate, require_grid
from minorant.methods.autocorrelation.method import Autocorrelation, PairOutcome
from minorant.methods.base import Bound, Outcome, Relaxation, Relaxed
from minorant.methods.certificate import Subject, TypedCertificate
from minorant.numerics.fourier_sums import fourier_sum
from minorant.proof import balls, grid
from minorant.solvers import triples

if TYPE_CHECKING:
    from cvxpy import Problem

_POINTS = 4096
_BYTES_PER_PAIR = 160.0


@dataclass(frozen=True, eq=False)
class TripleCertificate(TypedCertificate):
    """`factor` is F. The other two fields are those of a `CosineCertificate`."""

    kind = "three_point"

    factor: Floats
    coefficients: Floats
    refitted: tuple[Floats, ...] = ()

    @property
    def pairs(self) -> CosineCertificate:
        return CosineCertificate(self.coefficients, self.refitted)

    def prove(self, subject: Subject) -> Bound:
        form, pairs = require_grid(subject), self.pairs.prove(subject)
        exact = grid.potential(subject.discretized.problem, form.shape)
        lower = balls.each(lambda number: balls.below(balls.ends(number)[0]), exact).astype(float)
        bound = _triple_bound(triples.Triples(form.orbits), lower, self.factor)
        assert pairs.value is not None
        return dataclasses.replace(pairs, value=max(bound, pairs.value))


def _triple_bound(orbits: triples.Triples, lower: Floats, factor: Floats) -> float:
    """The bound that any F gives, for a potential that is nowhere below `lower`.

    Only sums and products of doubles occur, so the allowance for rounding rests on IEEE 754 alone:
    n operations, in any order, err by at most n eps times the sum of the terms' sizes.
    """
    factor, labels = np.asarray(factor, dtype=float), orbits.orbits.labels
    if factor.ndim != 2 or len(factor) != len(labels):
        raise InputError(
            f"the certificate has the shape {factor.shape}, but needs {len(labels)} rows",
            "Solve the problem again.",
        )
    factor = np.where(np.abs(factor) < 1e100, factor, 0.0)
    # The least value on each orbit is exactly symmetric, and nowhere above the potential.
    least = np.full(len(orbits.orbits), np.inf)
    np.minimum.at(least, labels, lower.ravel())
    halves, dual = least[labels, None] / 2, factor @ factor.T
    terms = factor.shape[1] + int(orbits.sizes.max()) + 8
    rounding = terms * EPSILON * (np.abs(halves).max() + 2 * dual.diagonal().max()) + 1e-300
    return float(orbits.means(halves - dual).min() - rounding)


@register
@dataclass(frozen=True)
class ThreePoint(Relaxation):
    """A semidefinite program over triples of points: stronger and dearer than autocorrelation.

    It takes one measure with a finite potential on a torus.

    Example:
        >>> print(mn.three_point())
        three_point
    """

    name = "three_point"
    form = PairEnergyForm
    certificate = TripleCertificate

    def relax(self, form: PairEnergyForm) -> Relaxed:
        remedy = 'Use fewer points, or "relax autocorrelation".'
        if form.size > _POINTS:
            cause = f"three_point takes at most {_POINTS:,} points, and this grid has {form.size:,}"
            raise TooLarge(cause, remedy)
        memory.require(_BYTES_PER_PAIR * form.size**2, "three_point", remedy)
        return ThreePointRelaxed(self, form)


class ThreePointRelaxed(Relaxed):
    def __init__(self, method: ThreePoint, form: PairEnergyForm) -> None:
        self.method, self.form, self.scale = method, form, form.scale
        self._pairs = Autocorrelation().relax(form)
        self._triples = triples.Triples(form.orbits)

    def _costs(self, potential: Floats) -> Floats:
        return self._triples.means(potential.reshape(-1, 1) / 2)

    @functools.cached_property
    def cvxpy(self) -> "Problem":
        return self._program(self._costs(self.form.potential))

    def _program(self, costs: Floats) -> "Problem":
        import cvxpy as cp

        labels, sizes, bases = (
            self._triples.labels.ravel(),
            self._triples.sizes,
            self._triples.bases,
        )
        masses = cp.Variable(len(sizes), nonneg=True, name="triples")
        entries = sparse.csr_array((1 / sizes[labels], (np.arange(len(labels)), labels)))
        blocks = []
        for basis in bases:
            side = basis.shape[1]
            flat = (sparse.kron(basis.T, basis.T, format="csr") @ entries) @ masses
            blocks.append(cp.reshape(self.form.size * flat, (side, side), order="C") >> 0)
        return cp.Problem(cp.Minimize(costs @ masses), [*blocks, cp.sum(masses) == 1])

    def solve(self, settings: Settings) -> PairOutcome:
        form = self.form
        first = self._pairs.solve(dataclasses.replace(settings, solver=BUILTIN))
        assert isinstance(first, PairOutcome)
        assert first.certificate is not None and first.displacements is not None
        costs = self._costs(form.centred / self.scale)
        if settings.solver == BUILTIN:
            pairs = first.displacements.ravel()
            kernel = fourier_sum(first.certificate.coefficients)[0] / (2 * self.scale)
            dual = PairEnergyForm(kernel, kernel).between(np.arange(form.size))
            joint = self._triples.means(np.outer(pairs, pairs))
            found = triples.solve(self._triples, costs, joint, dual, settings)
        else:
            found = self._through_cvxpy(costs, settings)
        displacements = found.joint[self._triples.labels].sum(axis=1).reshape(form.shape)
        return PairOutcome(
            certificate=TripleCertificate(
                np.sqrt(self.scale) * found.factor,
                first.certificate.coefficients,
                first.certificate.refitted,
            ),
            displacements=displacements if displacements.any() else first.displacements,
            iterations=found.steps,
            trouble=found.stop.trouble,
        )

    def _through_cvxpy(self, costs: Floats, settings: Settings) -> triples.Found:
        from minorant.solvers import bridge

        bases, size = self._triples.bases, self.form.size
        if settings.solver != "scs":  # an interior-point method holds a dense square for each block
            need = sum(20.0 * basis.shape[1] ** 4 for basis in bases)
            memory.require(need, f"three_point in {settings.solver}", "Use the built-in solver.")
        program = self._program(costs)
        report = bridge.solve(program, settings.solver, settings)
        duals = [block.dual_value for block in program.constraints[:-1]]
        factor, joint = np.zeros((size, 0)), np.zeros(len(costs))
        if report.has_iterate and all(dual is not None for dual in duals):
            roots = (triples.negative_root(-size * np.atleast_2d(dual)) for dual in duals)
            factor = np.hstack([basis @ root for basis, root in zip(bases, roots, strict=True)])
            joint = np.maximum(program.variables()[0].value, 0) / self._triples.sizes
        return triples.Found(factor, joint, report.iterations or 0, report.stop)

    def check(self, certificate: TripleCertificate) -> Bound:
        pairs = self._pairs.check(certificate.pairs)
        bound = _triple_bound(self._triples, self.form.lower, certificate.factor)
        assert pairs.value is not None
        return dataclasses.replace(pairs, value=max(bound, pairs.value))

    def examine(self, outcome: Outcome, point: Floats | None) -> Findings:
        pairs = outcome.certificate and outcome.certificate.pairs
        return self._pairs.examine(dataclasses.replace(outcome, certificate=pairs), point)

    def describe(self) -> str:
        sides = ", ".join(str(basis.shape[1]) for basis in self._triples.bases)
        return f"semidefinite program in {len(self._triples.sizes):,} unknowns, with blocks {sides}"

    def memory(self) -> float:
        return _BYTES_PER_PAIR * self.form.size**2


three_point = ThreePoint
