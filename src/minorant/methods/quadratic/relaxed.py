"""Shor's relaxation of a quadratic form, plain or enhanced: built, solved and checked."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.errors import TooLarge
from minorant.core.findings import Findings
from minorant.core.settings import BUILTIN, Settings
from minorant.forms.box import enclose
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.forms.quadratic import QuadraticForm, holds
from minorant.methods import checking
from minorant.methods.base import Bound, Outcome, Relaxation, Relaxed
from minorant.methods.quadratic import builtin
from minorant.methods.quadratic.certificate import QuadraticCertificate
from minorant.methods.quadratic.lagrangian import Lagrangian
from minorant.methods.quadratic.program import Answer, Program
from minorant.methods.quadratic.rows import Rows
from minorant.methods.quadratic.subspace import Subspace
from minorant.solvers import toeplitz
from minorant.solvers.interior import Stop

if TYPE_CHECKING:
    import cvxpy

_MOST_UNKNOWNS = 5000
_MOST_LIFTED = 600
_QUICKLY_ENCLOSED = 40
_SMALLER = 'Use fewer unknowns, or "relax moment", which uses sparsity.'


@dataclass(frozen=True)
class QuadraticDetails:
    """`lifted_rank` is that of [[1, x'], [x, X]]; at 1 the relaxation's own x is optimal."""

    exactness_condition: bool
    exactness_obstacle: str | None
    lifted_rank: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class QuadraticOutcome(Outcome):
    #: (unknowns, rank - 1), with X - x x' = spread spread' and the longest column first.
    spread: Floats


class QuadraticRelaxed(Relaxed):
    """With `enhanced`, the program is posed on the solutions of the linear equalities."""

    def __init__(self, method: Relaxation, form: QuadraticForm, enhanced: bool) -> None:
        self.method, self.form, self._enhanced = method, form, enhanced
        if form.size > _MOST_UNKNOWNS:
            cause = f"{method.name} is dense, and takes at most {_MOST_UNKNOWNS:,} unknowns"
            raise TooLarge(f"{cause}, not {form.size:,}", _SMALLER)
        if form.size > _MOST_LIFTED:
            memory.require(100.0 * form.size**2, method.name, _SMALLER)
        self.rows = rows = Rows(form)
        self._whole = Program(rows, Subspace.whole(rows), rows.cones)
        self.program = self._whole
        # Where the plain relaxation is exact the two agree, and the enhanced one is easier.
        if enhanced or not self._whole.inexactness:
            self.program = Program(rows, Subspace.of(rows), rows.cones)
        if not self.program.needs_lifting:
            self.program = self.program.without([rows.secants])
        elif self._lifts and self.program.curved.sum() > _MOST_LIFTED:
            cause = f"{method.name} lifts at most {_MOST_LIFTED:,} unknowns into one dense matrix"
            raise TooLarge(f"{cause}, not {self.program.curved.sum():,}", _SMALLER)
        memory.require(self.memory(), method.name, _SMALLER)
        # Derivatives make the coefficients of high modes enormous, so the largest is no measure.
        _, monomials, coefficients = form.base.objective.terms
        degrees = (monomials >= 0).sum(axis=1)
        sizes, slopes = np.abs(coefficients[degrees > 0]), np.abs(coefficients[degrees == 1])
        self.scale = float(max(sizes.min(), 1e-5 * sizes.max(), *slopes)) if sizes.size else 1.0
        #: The size below which a value counts as zero for the solver. A stiff term does not set it.
        self._least = max(float(sizes.min()) if sizes.size else 1.0, 1e-12 * self.scale)

    @property
    def _lifts(self) -> bool:
        """Whether the built-in solver is expected to need the lifted matrix."""
        return self.program.quadratic_rows is None and not self.program.falls_freely

    @functools.cached_property
    def cvxpy(self) -> "cvxpy.Problem":
        from minorant.methods.quadratic import external  # CVXPY is slow to import

        return external.Model(self.program).problem

    def describe(self) -> str:
        program = self.program
        size = f"convex quadratic program in {len(program.curved):,} unknowns"
        if program.quadratic_rows is None:
            size = f"semidefinite program with a lifted matrix of side {program.curved.sum() + 1:,}"
        sides = ", ".join(str(cone.side) for cone in program.cones if cone.kind == "gram")
        return size + (f", with Gram matrices of side {sides}" if sides else "")

    def memory(self) -> float:
        count, lifted = int(self.program.constraints.sum()), int(self.program.curved.sum()) + 1
        check = 100.0 * self.form.size**2
        if self._lifts:
            return check + 24.0 * count**2 + 2000.0 * lifted**2
        return check + toeplitz.memory(len(self.program.curved), count)

    def solve(self, settings: Settings) -> Outcome:
        program = self.program
        if (contradiction := self._contradiction()) is not None:
            return self._outcome(Answer(Stop.INFEASIBLE, 0, (contradiction,)))
        if program.falls_freely:
            return Outcome(trouble=self._why_unbounded())
        if optional := program.optional_cones():
            # Their own unknowns stay at zero. If they then hold, nothing was lost without them.
            answer = self._run(program.without(optional), settings)
            if answer.z is not None and (answer.stop is Stop.CONVERGED or not settings.remaining):
                point = program.subspace.point(answer.z)
                parts = (self.rows.polynomials[cone.indices] for cone in optional)
                affine = not self.rows.quadratic[self.rows.mask(optional)].any()
                if not settings.remaining or (affine and all(holds(p, point) for p in parts)):
                    return self._outcome(answer)
        return self._outcome(self._run(program, settings))

    def _contradiction(self) -> Floats | None:
        """Multipliers for a linear equality that the others reduce to a false one."""
        for row in self.program.subspace.remaining:
            if not self.rows.quadratic[row]:
                reduced = self.program.affine[[row]].toarray()[0]
                slope = np.abs(reduced[1:]).max(initial=0)
                if reduced[0] and slope <= 1e-14 * self.rows.polynomials.largest[row]:
                    return -np.sign(reduced[0]) * np.eye(1, self.rows.count, row)[0]
        return None

    def _run(self, program: Program, settings: Settings) -> Answer:
        if settings.solver != BUILTIN:
            from minorant.methods.quadratic import external

            return external.solve(program, settings)
        if program.quadratic_rows is not None:
            answer = builtin.solve_convex(program, settings, self._least)
            # Newton's method may overshoot a curved constraint. Lifted, all of them are affine.
            settled = answer.stop in (Stop.CONVERGED, Stop.TIME) or not program.needs_lifting
            if settled or program.curved.sum() > _MOST_LIFTED:
                return answer
        return builtin.solve_lifted(program, settings, self._spans())

    def _spans(self) -> Floats:
        """How large each entry of z is likely to be: as its box, or less where it costs more."""
        free = self.program.subspace.free
        reach = np.abs(enclose(self.form.base)).max(axis=0)[free]
        known = np.isfinite(reach) & (reach > 0)
        reach = np.where(known, reach, np.median(reach[known]) if known.any() else 1.0)
        costs = np.maximum(np.diag(self.program.objective)[1:], 0) * reach**2
        cheapest = costs[costs > 0].min(initial=np.inf)
        return reach / np.sqrt(np.clip(costs / cheapest, 1, 1e8))

    def _why_unbounded(self, verb: str = "is") -> str:
        reduced = len(self.program.subspace.free) < self.form.size
        where = " on the null space of the linear equalities" if reduced else ""
        if self.program.convex_objective and not self.program.inexactness:
            # Nothing has checked this, so nothing is asserted of the problem.
            return "The problem is convex, and appears to be unbounded, as does its relaxation."
        remedy = 'Give the unknowns limits on both sides, or try "relax moment".'
        if not self._enhanced:
            enhanced = Program(self.rows, Subspace.of(self.rows), self.rows.cones)
            if len(enhanced.subspace.free) < self.form.size and not enhanced.falls_freely:
                remedy = 'Try "relax enhanced_sdp", which also lifts the linear equalities.'
        return (
            f"The relaxation {verb} unbounded: {self.program.inexactness}{where}, and no "
            f"constraint limits the lifted products enough. {remedy}"
        )

    def _outcome(self, answer: Answer) -> Outcome:
        converged, iterations = answer.stop is Stop.CONVERGED, answer.iterations
        trouble = answer.stop.trouble
        if answer.stop is Stop.UNBOUNDED:
            return Outcome(iterations=iterations, trouble=self._why_unbounded())
        if answer.stop in (Stop.INFEASIBLE, Stop.STALLED) and answer.multipliers:
            last = answer.multipliers[-1]
            last = last / (np.abs(last[1:]).max(initial=0) or 1.0)
            ray = QuadraticCertificate(np.zeros(1), np.zeros(1), last)
            if self.check(ray).value == math.inf:
                return Outcome(certificate=ray, iterations=iterations)
        if answer.stop is Stop.INFEASIBLE:
            return Outcome(estimate=math.inf, iterations=iterations, trouble=trouble)
        if answer.z is None or answer.value is None or not np.isfinite(answer.z).all():
            return Outcome(iterations=iterations, trouble=trouble)
        offers = [
            QuadraticCertificate(np.ones(1), np.array([answer.value]), multipliers)
            for multipliers in answer.multipliers
        ]
        spread = self._spread(answer)
        # Solvers also "converge" on an unbounded relaxation, but only with enormous moments.
        moderate = np.abs(np.append(answer.z, spread)).max(initial=0) < 1e4
        # One that is unbounded along a curve but along no ray makes them stall instead.
        stalled = answer.stop is Stop.STALLED and self.program.inexactness
        suspect = answer.stop is not Stop.TIME and (stalled or not moderate)
        best, chosen = -math.inf, offers[0]
        for offer in offers if suspect or len(offers) > 1 else ():
            if (value := checking.proved(self, offer)) > best:
                best, chosen = value, offer
            if self._close(best, answer.value):
                break
        if suspect and best == -math.inf:
            trouble = self._why_unbounded("appears to be")
            return Outcome(iterations=iterations, trouble=trouble)
        return QuadraticOutcome(
            certificate=chosen,
            point=self.program.subspace.point(answer.z),
            estimate=answer.value - 1e-7 * abs(answer.value) if converged and moderate else None,
            iterations=iterations,
            trouble=trouble,
            spread=spread,
        )

    def _close(self, bound: float, guess: float) -> bool:
        return bound >= guess - 1e-8 * max(abs(guess), 1e-2 * self._least)

    def _spread(self, answer: Answer) -> Floats:
        if answer.covariance is None or answer.z is None or not answer.z.size:
            return np.zeros((self.form.size, 0))
        variances, axes = np.linalg.eigh(np.nan_to_num(answer.covariance))
        kept = variances > 1e-6 * max(variances[-1], answer.z @ answer.z, 1e-3)
        return (self.program.subspace.basis[1:, 1:] @ (axes[:, kept] * variances[kept] ** 0.5))[
            :, ::-1
        ]

    def lagrangian(self, certificate: QuadraticCertificate) -> Lagrangian:
        """The Lagrangian of a certificate. Raises `InputError` if that is not for this form."""
        arrays = certificate.weight, certificate.guess, certificate.multipliers
        checking.require_weighted(arrays, [(1,), (1,), (self.rows.count,)])
        # Products below this size could underflow, which the rounding estimates do not cover.
        multipliers = np.where(np.abs(arrays[2]) < 1e-100, 0.0, arrays[2])
        return Lagrangian(self.rows, self.program.subspace, float(arrays[0][0]), multipliers)

    def check(self, certificate: QuadraticCertificate) -> Bound:
        lagrangian, subspace = self.lagrangian(certificate), self.program.subspace
        if not checking.all_below((certificate.guess, certificate.multipliers), 1e100):
            return checking.NOT_FINITE
        weight, guess = lagrangian.weight, float(certificate.guess[0])

        def within(lower: Floats, upper: Floats) -> float:
            if (lower > upper).any():
                return math.inf
            known = np.isfinite(upper - lower)[subspace.free].any()
            box = lower[subspace.free], upper[subspace.free]
            return lagrangian.least(box) if known else -math.inf

        bound = lagrangian.least()
        if weight == 0:
            return checking.from_ray(bound > 0 or within(*self._box) > 0)
        # Deriving a box is slow, so in a large problem it is only done where nothing else works.
        derive = bound == -math.inf or self.form.size <= _QUICKLY_ENCLOSED
        if not self._close(bound, guess):
            base = self.form.base
            bound = max(bound, within(*self._box) if derive else within(base.lower, base.upper))
        if derive and not self._close(bound, guess) and not np.isfinite(self._box).all():
            # Points above a level obey any bound below it, and the others may lie in a box.
            level = float(guess + abs(guess) + self.scale)
            bound = max(bound, min(level, within(*enclose(self._outer, level))))
        if bound > -math.inf:
            return Bound(bound)
        return Bound(
            None,
            reason="The certificate cannot be checked, as its Lagrangian is not strictly convex "
            'in an unknown without limits. Add some, as in "subject to -10 <= a <= 10".',
        )

    @functools.cached_property
    def _outer(self) -> PolynomialForm:
        """A looser problem without trigonometric constraints: each |a_k| is at most 2 a_0."""
        base, implied = self.form.base, []
        for part in self.form.nonnegative:
            signs = np.vstack([np.eye(len(part)), -np.eye(len(part))])
            signs[:, 0] = 2.001
            implied.append(Inequalities(1, part.combined(signs)))
        return dataclasses.replace(base, inequalities=(*base.inequalities, *implied))

    @functools.cached_property
    def _box(self) -> tuple[Floats, Floats]:
        return enclose(self._outer)

    def advice(self) -> str:
        return 'Try "relax moment(order = 2)", which is stronger, or "relax branch".'

    def examine(self, outcome: Outcome, point: Floats | None) -> Findings:
        obstacle = (self.program if self._enhanced else self._whole).inexactness
        rank = 1 + outcome.spread.shape[1] if isinstance(outcome, QuadraticOutcome) else None
        return Findings((QuadraticDetails(not obstacle, obstacle or None, rank),))
