"""The method, and its choice among solvers."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.findings import Findings
from minorant.core.registry import register
from minorant.core.settings import BUILTIN, Settings
from minorant.forms.chain.form import ChainForm
from minorant.methods.base import Bound, Outcome, Relaxation, Relaxed
from minorant.methods.hull.certificate import HullCertificate, lower_bound
from minorant.solvers.chain import cuts, quasiparticle
from minorant.solvers.chain.grid import finest
from minorant.solvers.interior import Stop

if TYPE_CHECKING:
    import cvxpy

_SOLVERS = {BUILTIN: cuts.solve, "quasiparticle": quasiparticle.solve}
_LISTED_PARABOLAS = 200


@register
@dataclass(frozen=True)
class Hull(Relaxation):
    """The exact convex reformulation of a chain in parabolas, as a linear program.

    Example:
        >>> x = mn.chain("x", spacing=0.5)
        >>> energy = (mn.next(x) - x) ** 2 / 2 + mn.parabolas(x, curvature=1, centres=[0])
        >>> mn.minimize(mn.per_particle(energy)).compile(mn.hull()).inspect().methods.relax
        'hull'
    """

    name = "hull"
    rank = 10
    form = ChainForm
    certificate = HullCertificate

    def relax(self, form: ChainForm) -> Relaxed:
        relaxed = RelaxedChain(self, form)
        memory.require(
            relaxed.memory(),
            f"a chain in {form.size:,} parabolas that couples {form.coupling.terms:,} neighbours",
            "Use fewer parabolas, a larger curvature, or a spacing with a small denominator.",
        )
        return relaxed


hull = Hull


@dataclass(frozen=True, eq=False)
class Evidence:
    """The slope for each pair of parabolas, unless they are too many to list."""

    subgradient: Floats | None


class RelaxedChain(Relaxed):
    solvers = tuple(_SOLVERS)

    def __init__(self, method: Hull, form: ChainForm) -> None:
        self.method, self.form = method, form
        self.scale = form.stiffness * form.coupling.strength
        self.pairs = form.size * (form.size - 1) // 2

    @cached_property
    def cvxpy(self) -> "cvxpy.Problem":
        from minorant.methods.hull.external import LinearProgram  # CVXPY is slow to import

        return LinearProgram(self.form).problem

    def describe(self) -> str:
        kinks = len(self.form.coupling.kinked)
        return f"a linear program over {self.pairs:,} pairs of phases, with {kinks:,} kinks each"

    def memory(self) -> float:
        """The network; and the hull function's steps, the kernel and the table of slopes."""
        steps = (self.form.size + 2) * self.form.coupling.terms
        return 130.0 * self.pairs + 110.0 * steps + 64.0 * finest(self.form)

    def solve(self, settings: Settings) -> Outcome:
        if settings.solver in _SOLVERS:
            run = _SOLVERS[settings.solver](self.form, settings)
        else:
            from minorant.methods.hull.external import LinearProgram

            found = LinearProgram(self.form).solve(settings)
            if isinstance(found, Stop):  # zero slopes still prove a bound
                flat = np.zeros(self.pairs)
                return Outcome(certificate=HullCertificate(flat), trouble=found.trouble)
            run = found
        return Outcome(
            certificate=HullCertificate(run.subgradient),
            point=run.phases,
            iterations=run.iterations,
            trouble=run.stop.trouble,
        )

    def check(self, certificate: HullCertificate) -> Bound:
        slopes = certificate.slopes(self.form)
        if not np.isfinite(certificate.subgradient).all():
            return Bound(None, reason="The certificate holds numbers that are not finite.")
        return Bound(lower_bound(self.form, slopes))

    def examine(self, outcome: Outcome, point: Floats | None) -> Findings:
        listed = outcome.certificate if self.form.size <= _LISTED_PARABOLAS else None
        return Findings(details=(Evidence(listed.subgradient if listed else None),))
