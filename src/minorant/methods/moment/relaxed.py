"""One moment relaxation: built, solved and checked."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.special

from minorant.core import memory
from minorant.core.arrays import Floats, Integers
from minorant.core.errors import TooLarge
from minorant.core.findings import Findings
from minorant.core.settings import Settings
from minorant.forms.box import enclose
from minorant.forms.polynomial import PolynomialForm
from minorant.methods import checking
from minorant.methods.base import Bound, Certificate, Outcome, Relaxed
from minorant.methods.moment import blocks, cost, splitting
from minorant.methods.moment.certificate import lower_bound
from minorant.methods.moment.cliques import clique_tree
from minorant.methods.moment.identity import Identity
from minorant.methods.moment.moments import MomentOutcome, Moments
from minorant.methods.moment.options import MomentOptions
from minorant.methods.moment.proof import SumOfSquares
from minorant.methods.moment.scaling import Scaling, choose_scaling
from minorant.solvers.interior import Stop
from minorant.solvers.semidefinite import dispatch
from minorant.solvers.semidefinite.program import Iterate, Program, Run

if TYPE_CHECKING:
    import cvxpy

# Without a time limit, `order = auto` has a budget in work, so that results are repeatable.
_AUTO_FLOPS = 3e10
_AUTO_RISES = 3
_FLOPS_PER_SECOND = 5e8  # of one iteration's work, for each second of a whole solve
_LOST = 1e-4  # if the check takes more than this share, the solve is repeated in other scales
_SMALLER = "Lower the order, or use fewer cells or sparsity = elements or terms."


@dataclass(frozen=True)
class MomentDetails:
    order: int
    cliques: int
    largest_clique: int
    running_intersection: bool
    sign_symmetry: bool
    moments: int
    blocks: int
    largest_block: int


class MomentRelaxed(Relaxed):
    """A certificate is (weight, centre, scale, multipliers, one array of duals for each batch).

    The weight of the objective is 1 for a bound, and 0 for a proof of infeasibility.
    """

    method: MomentOptions

    def __init__(
        self,
        method: MomentOptions,
        form: PolynomialForm,
        cliques: Integers,
        automatic: bool,
        scaling: Scaling | None = None,
    ) -> None:
        self.method, self.form, self.cliques, self._automatic = method, form, cliques, automatic
        self.order = int(method.order)
        self._codes = splitting.sign_classes(form)
        self._cost = self._estimate(self.order)
        split = method.sparsity == "terms" or len(np.unique(self._codes)) > 2
        what = f"moment at order {self.order}, with cliques of up to {cliques.shape[1]:,} unknowns,"
        memory.require(self._cost.planning if split else self._cost.memory, what, _SMALLER)
        self.box = enclose(form)
        self._empty = bool((self.box[0] > self.box[1]).any()) or form.has_false_constant()
        if self._empty:
            scaling = Scaling(np.zeros(form.size), np.ones(form.size))
        self.scaling = scaling or choose_scaling(form, *self.box, self._codes[:-1] == 0)
        scaled = self.scaling.apply(form)
        self.scale = float(min(scaled.objective.largest[0], form.objective.largest[0])) or 1.0
        planned = splitting.by_sign(blocks.plan(scaled, cliques, self.order), self._codes)
        if method.closure and method.steps:
            planned = splitting.by_terms(planned, method.closure, method.steps)
        self._bounded = bool(np.isfinite(self.box[1] - self.box[0]).all())
        self.assembled = blocks.assemble(planned) if self._bounded else splitting.pruned(planned)
        self._previous: float | None = None  # the bound one order below
        self._reached: float | None = None  # the bound of the last solve
        self._solved_in = self.scaling

    def _estimate(self, order: int) -> cost.Cost:
        limited = (
            bool(self.form.inequalities) or np.isfinite(self.form.upper - self.form.lower).any()
        )
        return cost.estimate(self.cliques, order, bool(limited), bool(self._codes.any()))

    @property
    def program(self) -> Program:
        return self.assembled.program

    @functools.cached_property
    def cvxpy(self) -> "cvxpy.Problem":
        from minorant.solvers.semidefinite import external  # CVXPY is slow to import

        return external.moment_form(self.program).problem

    def describe(self) -> str:
        size = f"cliques: {len(self.cliques):,} of size up to {self.cliques.shape[1]:,}"
        return f"{size}; {self.program.describe()}"

    def memory(self) -> float:
        return self._cost.memory

    def solve(self, settings: Settings) -> Outcome:
        if self._empty:
            return Outcome(certificate=())
        if self._lacks_moments():
            return Outcome(trouble="The relaxation is unbounded, and the problem may be too.")
        outcome = self.outcome(dispatch.solve(self.program, settings))
        whole = self.scaling.spanning(*self.box)
        if whole is None or not isinstance(outcome, MomentOutcome) or not settings.remaining:
            return outcome
        proved = outcome.checked
        objective = float(self.program.cost @ outcome.moments.values)
        if objective - proved <= _LOST * max(abs(objective), 1e-2 * self.scale):
            return outcome
        # The check pays for residuals over the whole box, where a variable that is small at the
        # local solution may be far above its scale.
        other = MomentRelaxed(self.method, self.form, self.cliques, False, whole)
        second = other.outcome(dispatch.solve(other.program, settings))
        if not (isinstance(second, MomentOutcome) and second.checked > proved):
            return outcome
        self._reached, self._solved_in = second.checked, whole
        return second

    def _lacks_moments(self) -> bool:
        """Whether the objective has a monomial that nothing constrains."""
        free = self.program.cost != 0
        for matrix in (self.program.equalities, *(batch.matrix for batch in self.program.batches)):
            free[matrix.indices] = False
        return bool(free[1:].any()) and not self._bounded

    def outcome(self, run: Run) -> Outcome:
        """The best certificate among a solver's iterates, and the moments of the most accurate."""
        accurate = min(run.snapshots, key=lambda snapshot: snapshot.error, default=None)
        converged, trouble = run.converged, run.trouble
        if run.snapshots and not converged:
            ray = self._certificate(0.0, run.snapshots[-1].unpack())
            if self.check(ray).value == math.inf:
                return Outcome(certificate=ray, iterations=run.iterations)
        if run.stop is Stop.INFEASIBLE:
            return Outcome(
                estimate=None if self._bounded else math.inf,
                iterations=run.iterations,
                trouble=trouble,
            )
        if accurate is None or run.stop is Stop.UNBOUNDED:
            return Outcome(iterations=run.iterations, trouble=trouble)
        best, checked = -math.inf, None
        for snapshot in sorted(run.snapshots, key=lambda snapshot: -snapshot.promise):
            if checked is None or snapshot.promise > best + 1e-9 * abs(best) or best == -math.inf:
                arrays = self._certificate(1.0, snapshot.unpack())
                if (value := checking.proved(self, arrays)) > best or checked is None:
                    best, checked = value, arrays
        self._reached, y = best if best > -math.inf else None, accurate.unpack().y
        order, _ = self._tree
        degree = self._complete_degree()
        known = self.assembled.monomials, y, self.cliques[order]
        moments = Moments(*known, max(degree, 1), self.scaling, whole=degree > 0)
        estimate = float(self.program.cost @ y)
        size = max(abs(estimate), 1e-2 * np.abs(self.program.cost[1:]).max(initial=0))
        estimate -= max(3 * accurate.error, 1e-7) * size
        return MomentOutcome(
            certificate=checked,
            checked=best,
            point=moments.unscaled(moments.means()),
            # Solvers also "converge" on an unbounded relaxation, but only with enormous moments.
            estimate=estimate
            if converged and not self._bounded and np.abs(y).max() < 1e7
            else None,
            iterations=run.iterations,
            trouble=trouble,
            moments=moments,
        )

    def _complete_degree(self) -> int:
        """The highest degree up to which no moment matrix has lost a monomial."""
        if self.method.sparsity == "terms":
            return 0
        bases = (b.basis for b in self.assembled.blocks if not b.localizing)
        degrees = np.concatenate([[], *((basis >= 0).sum(axis=2).ravel() for basis in bases)])
        sizes = (self.cliques >= 0).sum(axis=1)
        full = (scipy.special.comb(sizes + d, d).sum() for d in range(1, self.order + 1))
        return sum(
            bool((degrees <= d).sum() > count - 0.5) for d, count in enumerate(full, start=1)
        )

    def _certificate(self, weight: float, found: Iterate) -> Certificate:
        head = np.array([weight]), self.scaling.centre, self.scaling.scale
        return (*head, found.multipliers, *found.duals)

    def record(self, certificate: Certificate) -> SumOfSquares:
        if not certificate:
            return SumOfSquares(Identity.empty(self.form.size))
        plan = self.for_certificate(certificate).assembled.plan
        return SumOfSquares(Identity.of(plan, certificate))

    def check(self, certificate: Certificate) -> Bound:
        arrays = certificate
        if self._empty:
            return Bound(math.inf)
        if not checking.all_below(arrays, 1e140):
            return checking.NOT_FINITE
        own = self.for_certificate(arrays)
        (weight,), _, _, multipliers, *duals = arrays

        def on(lower: Floats, upper: Floats) -> float:
            box = own.scaling.box(lower, upper)
            return lower_bound(own.assembled, weight, duals, multipliers, *box)

        bound = on(*self.box)
        if weight == 0:
            return checking.from_ray(bound > 0)
        if bound == -math.inf:
            # Points above a level obey any bound below it, and the others may lie in a box.
            guess = on(
                own.scaling.centre - own.scaling.scale, own.scaling.centre + own.scaling.scale
            )
            level = guess + abs(guess) + self.scale
            lower, upper = enclose(self.form, level) if math.isfinite(level) else self.box
            bound = level if (lower > upper).any() else min(level, on(lower, upper))
        if bound > -math.inf:
            return Bound(bound)
        return Bound(
            None,
            reason="The certificate cannot be checked while an unknown has no limits. Add some, "
            'as in "subject to -10 <= a <= 10".',
        )

    def for_certificate(self, arrays: Certificate) -> "MomentRelaxed":
        """This relaxation in the scaling that a certificate was made for, which must fit it."""
        wanted: list[tuple[int, ...]] = [(1,), (self.form.size,), (self.form.size,)]
        if [a.shape for a in arrays[:3]] == wanted and arrays[0][0] in (0, 1):
            scaling, own = Scaling(arrays[1], arrays[2]), self
            if (np.frexp(scaling.scale)[0] == 0.5).all():
                if not np.array_equal(arrays[1:3], [self.scaling.centre, self.scaling.scale]):
                    own = MomentRelaxed(self.method, self.form, self.cliques, False, scaling)
                wanted.append((own.program.equalities.shape[0],))
                wanted += [(len(b), b.side, b.side) for b in own.program.batches]
                if [array.shape for array in arrays] == wanted:
                    return own
        raise checking.misfit()

    @functools.cached_property
    def _tree(self) -> tuple[Integers, bool]:
        if not self.cliques.size:
            return np.arange(len(self.cliques)), True
        return clique_tree(self.cliques, self.form.size)

    def examine(self, outcome: Outcome, point: Floats | None) -> Findings:
        batches = self.program.batches
        details = MomentDetails(
            order=self.order,
            cliques=len(self.cliques),
            largest_clique=self.cliques.shape[1],
            running_intersection=self._tree[1],
            sign_symmetry=bool(self._codes.any()),
            moments=len(self.program.cost) - 1,
            blocks=sum(map(len, batches)),
            largest_block=max((batch.side for batch in batches), default=0),
        )
        return Findings((details,))

    def stronger(self, settings: Settings) -> "MomentRelaxed | None":
        order, timed = self.order + 1, settings.time_limit is not None
        bound = self._reached
        idle = None not in (bound, self._previous) and math.isclose(
            bound or 0, self._previous or 0, rel_tol=1e-6, abs_tol=1e-9 * self.scale
        )
        budget = _AUTO_FLOPS / (30 if idle else 1)
        budget = settings.remaining * _FLOPS_PER_SECOND if timed else budget
        allowed = max(1, math.ceil(self.form.degree / 2)) + _AUTO_RISES * (1 + timed)
        if not self._automatic or order > allowed or self._estimate(order).flops > budget:
            return None
        method = dataclasses.replace(self.method, order=order)
        try:
            following = MomentRelaxed(method, self.form, self.cliques, True, self._solved_in)
        except TooLarge:
            return None
        following._previous = bound
        return following
