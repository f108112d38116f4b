"""The relaxed minimizer with its Young measures, and members of a minimizing sequence.

On an interval, a cell whose measure has weights w and 1 - w at the slopes a and b is filled with
teeth that rise at a for the share w of their width and at b for the rest. The term W is then
exactly the measure's mean, and the term V differs by the height of a tooth.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.core.findings import Findings
from minorant.core.registry import option, register, whole
from minorant.discretize.base import Discretized
from minorant.forms.form import Form
from minorant.forms.gradient import GradientForm
from minorant.forms.integral import IntegralForm
from minorant.methods.recovery import Candidate, Recovery, Solved
from minorant.methods.young.bound import DualBound
from minorant.methods.young.details import describe
from minorant.methods.young.planar import envelope_of
from minorant.methods.young.relaxed import YoungOutcome
from minorant.methods.young.search import Found, improved, search
from minorant.numerics.local.descent import descend


@dataclass(frozen=True)
class Member:
    """A piecewise linear function, and the declared objective at it with nothing relaxed."""

    points: Floats
    values: Floats
    energy: float


@dataclass(frozen=True)
class SequenceDetails:
    sequence: Member


@register
@dataclass(frozen=True)
class Laminate(Recovery):
    """The relaxed minimizer and its Young measures; with `teeth`, a function that oscillates so.

    Args:
        teeth: On an interval, the number of teeth in each mixed cell of a member of a minimizing
            sequence, which is returned as `details.sequence`. By default none is built.

    Example:
        >>> str(mn.laminate(teeth=4))
        'laminate(teeth = 4)'
    """

    name = "laminate"
    rank = 50
    forms = (GradientForm, IntegralForm)

    teeth: int | None = option(None, whole(1, 10**6))

    def check(self, discretized: Discretized, form: Form) -> None:
        split = split_form(form)
        if self.teeth and (split is None or split.dimension > 1):
            raise NotApplicable(
                "a minimizing sequence is built only in one dimension, for W(u') + V(x, u)",
                "Leave the option teeth out.",
                about=self,
            )
        if self.teeth and split:
            memory.require(1e3 * self.teeth * len(split.cells), "this laminate", "Use fewer teeth.")

    def recover(self, solved: Solved) -> Candidate:
        form = split_form(solved.form)
        if form is None:
            return _descended(solved)
        candidate, _ = relaxed_minimizer(solved, form)
        if candidate.point is None or not self.teeth:
            return candidate
        points, values, energy = member(form, candidate.point, self.teeth)
        sequence = Member(points[:, None], values, solved.discretized.declared(energy))
        return extended(candidate, SequenceDetails(sequence))


laminate = Laminate


def split_form(form: Form) -> GradientForm | None:
    if isinstance(form, IntegralForm):
        return form.mesh if isinstance(form.mesh, GradientForm) else None
    return form if isinstance(form, GradientForm) else None


def extended(candidate: Candidate, details: object, *warnings: str) -> Candidate:
    before = candidate.findings
    return Candidate(
        candidate.point, Findings((*before.details, details), (*before.warnings, *warnings))
    )


def relaxed_minimizer(solved: Solved, form: GradientForm) -> tuple[Candidate, Found]:
    """What `young` found. After a relaxation that yields no field, this is the search for one."""
    if isinstance(solved.outcome, YoungOutcome):
        found = solved.outcome.found
    else:
        convex = DualBound(form, form.enclose()).convex
        found = search(form, envelope_of(form.density), convex, solved.settings)
    # The user's starts hold nodal values alone. An earlier candidate has its measures too.
    found = improved(found, [own for own in solved.starts if len(own) == form.free.sum()])
    if found.point is None:
        return Candidate(None, reason=found.trouble), found
    with np.errstate(all="ignore"):
        findings = describe(form, found.solver.envelope, found.point, found.state.stresses)
    return Candidate(found.point, findings), found


def _descended(solved: Solved) -> Candidate:
    """Where no envelope applies: Newton descent from smooth fields of several shapes."""
    assert isinstance(solved.form, IntegralForm)
    form, best = solved.form.mesh, None
    assert not isinstance(form, GradientForm)
    generator = np.random.default_rng(solved.settings.seed)
    for start in itertools.chain(solved.starts, solved.form.starts(generator)):
        point = descend(form, start, deadline=solved.settings.deadline)
        if point is not None and (best is None or form.value(point) < form.value(best)):
            best = point
        if best is not None and (
            solved.closed_by(form.value(best)) or not solved.settings.remaining
        ):
            break
    return Candidate(best)


def member(form: GradientForm, point: Floats, teeth: int) -> tuple[Floats, Floats, float]:
    """The corners of a laminate with so many teeth in each mixed cell, and its energy."""
    values, measures = form.unpack(point)
    cells = np.argsort(form.corners.mean(axis=(1, 2)))
    counts = np.where(measures.weights[cells].min(axis=1) > 0, teeth, 1)
    owners = cells.repeat(counts)
    slopes, shares = measures.atoms[owners, :, 0], measures.weights[owners]
    widths = shares * (form.volumes[cells] / counts).repeat(counts)[:, None]
    # A tooth stands on the relaxed field, and hangs from it where there is more space below.
    clearance = (
        (form.upper - values)[form.cells].min(axis=1),
        (values - form.lower)[form.cells].min(1),
    )
    standing = (clearance[0] >= clearance[1])[owners]
    swapped = (slopes[:, 0] < slopes[:, 1]) == standing
    slopes[swapped], widths[swapped] = slopes[swapped, ::-1], widths[swapped, ::-1]
    slopes, widths = slopes[widths > 0], widths[widths > 0]
    first = form.corners[cells[0], :, 0].argmin()
    x = form.corners[cells[0], first, 0] + np.append(0, np.cumsum(widths))
    u = values[form.cells[cells[0], first]] + np.append(0, np.cumsum(widths * slopes))
    nodes, weights = np.polynomial.legendre.leggauss(max(len(form.shares), 5))
    inside = np.outer(widths, (nodes + 1) / 2)
    potential = form.potential.at(x[:-1, None] + inside, u[:-1, None] + slopes[:, None] * inside)
    energy = widths @ (form.density(slopes[:, None]) + potential @ weights / 2)
    return x, u, float(energy) + form.offset
