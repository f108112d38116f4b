"""The method `occupation`: a lower bound for the declared problem itself.

For any vector function phi(x, u), the integral of div_x phi + phi_u . grad u is the flux of phi
through the boundary. So if f(x, u, z) - div_x phi - phi_u . z >= 0 for all x and all allowed u and
z, the least possible flux is a bound on the integral of f. The best piecewise polynomial phi is
found by sums of squares, which is the dual of the relaxation to occupation measures.

Source: Chernyavsky, Bramburger, Fantuzzi and Goluskin, Convex relaxations of integral variational
problems: pointwise dual relaxation and sum-of-squares optimization, arXiv:2110.03079.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, TooLarge
from minorant.core.findings import Findings
from minorant.core.registry import counts, option, register, whole
from minorant.core.settings import Settings
from minorant.forms.integral import IntegralForm
from minorant.methods import checking
from minorant.methods.base import Bound, Outcome, Relaxation, Relaxed
from minorant.methods.occupation import assembly
from minorant.methods.occupation.axes import Axis
from minorant.methods.occupation.certificate import OccupationCertificate
from minorant.solvers.interior import Stop
from minorant.solvers.semidefinite import dispatch
from minorant.solvers.semidefinite.program import Iterate

if TYPE_CHECKING:
    import cvxpy

_MOST_PIECES = 256  # along one axis


@register
@dataclass(frozen=True)
class Occupation(Relaxation):
    """A bound on the true infimum of a polynomial integral, on an interval or a rectangle.

    Args:
        degree: The total degree of the test functions. The default is 6 for one field on an
            interval, and otherwise 4.
        pieces: The number of equal pieces along each coordinate and each limited field: one
            number, or one for each in that order. The default is 6 for one field on an interval
            if no degree is given, and otherwise 1.

    Example:
        >>> str(mn.occupation(degree=4, pieces=10))
        'occupation(degree = 4, pieces = 10)'
    """

    name = "occupation"
    form = IntegralForm
    certificate = OccupationCertificate

    degree: int | None = option(None, whole(1, 40))
    pieces: int | tuple[int, ...] | None = option(None, counts)

    def relax(self, form: IntegralForm) -> Relaxed:
        cut = form.dimension + form.fields
        # An empty or single-point range is widened, which keeps the bound valid.
        axes = [
            Axis(low, high if low is None or high is None or high > low else low + 1)
            for low, high in form.limits
        ]
        small = cut == 2 and self.degree is None
        pieces = self.pieces or (6 if small else 1)
        if isinstance(pieces, int):
            pieces = tuple(pieces if axis.limited else 1 for axis in axes[:cut])
        if len(pieces) != cut:
            raise InputError(
                f"pieces has {len(pieces)} entries, but there are {cut} coordinates and fields",
                "Give one number, or one for each coordinate and then each field.",
                about=self,
            )
        if max(pieces) > _MOST_PIECES:
            raise TooLarge(f"pieces is above the limit of {_MOST_PIECES}", "Use fewer.", about=self)
        if any(count > 1 and not axis.limited for count, axis in zip(pieces, axes, strict=False)):
            raise InputError(
                "a field without limits cannot be cut into pieces",
                assembly.DECLARE_LIMITS,
                about=self,
            )
        axes[:cut] = (dataclasses.replace(a, pieces=n) for a, n in zip(axes, pieces, strict=False))
        degree = self.degree or (6 if cut == 2 else 4)
        spelled = pieces[0] if len(set(pieces)) == 1 else pieces
        return OccupationRelaxed(Occupation(degree, spelled), form, axes, degree)

    def finer(self) -> "Occupation":
        """A stronger one than this, whose options are filled in: more pieces, or more degree."""
        assert self.degree is not None and self.pieces is not None
        counts = [n if n == 1 else min(2 * n, _MOST_PIECES) for n in np.atleast_1d(self.pieces)]
        pieces = int(counts[0]) if isinstance(self.pieces, int) else tuple(map(int, counts))
        if pieces != self.pieces:
            return Occupation(self.degree, pieces)
        return Occupation(min(self.degree + 2, 40), pieces)


occupation = Occupation


@dataclass(frozen=True)
class OccupationDetails:
    moments: int
    blocks: int
    largest_block: int


class OccupationRelaxed(Relaxed):
    method: Occupation

    def __init__(
        self, method: Occupation, form: IntegralForm, axes: list[Axis], degree: int
    ) -> None:
        self.method, self.form = method, form
        basis = assembly.bulk_basis(form, axes, degree)
        self._memory = assembly.estimate(axes, basis)
        memory.require(self._memory, str(method), assembly.SMALLER)
        self.assembled = assembly.assemble(form, axes, basis, degree)
        self.program = self.assembled.program
        volume = math.prod(2 * axis.radius * axis.pieces for axis in axes[: form.dimension])
        self.scale = float(volume * max(map(abs, form.integrand.values()), default=0)) or 1.0
        self._limited = all(axis.limited for axis in axes)

    @functools.cached_property
    def cvxpy(self) -> "cvxpy.Problem":
        from minorant.solvers.semidefinite import external  # CVXPY is slow to import

        return external.moment_form(self.program).problem

    def describe(self) -> str:
        return f"{self.assembled.regions[0].pieces:,} pieces; {self.program.describe()}"

    def memory(self) -> float:
        return self._memory

    def solve(self, settings: Settings) -> Outcome:
        run = dispatch.solve(self.program, settings)
        trouble = run.trouble
        if run.snapshots and not run.converged:
            ray = _certificate(0.0, run.snapshots[-1].unpack())
            if self.check(ray).value == math.inf:
                return Outcome(certificate=ray, iterations=run.iterations)
        if run.stop is Stop.UNBOUNDED and not self._limited:
            trouble += f" {assembly.DECLARE_LIMITS}"
        offers = (_certificate(1.0, snapshot.unpack()) for snapshot in run.snapshots)
        best = max(offers, key=lambda arrays: checking.proved(self, arrays), default=None)
        return Outcome(certificate=best, iterations=run.iterations, trouble=trouble)

    def check(self, certificate: OccupationCertificate) -> Bound:
        return certificate.bound(self.assembled)

    def advice(self) -> str:
        if not self._limited:
            return assembly.DECLARE_LIMITS
        return f'Try "relax {self.method.finer()}", or more cells for the candidate.'

    def examine(self, outcome: Outcome, point: Floats | None) -> Findings:
        batches = self.program.batches
        details = OccupationDetails(
            len(self.program.cost) - 1, sum(map(len, batches)), max(b.side for b in batches)
        )
        return Findings((details,), self.form.remarks)


def _certificate(weight: float, found: Iterate) -> OccupationCertificate:
    return OccupationCertificate(np.array([weight]), found.multipliers, tuple(found.duals))
