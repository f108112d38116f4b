"""Checking both ends of a stored enclosure."""

from minorant.core.errors import NotApplicable
from minorant.proof.balls import Unprovable
from minorant.proof.registry import attained
from minorant.study.audit import Audit, Failure


def audit_enclosure(audit: Audit) -> None:
    """One end is the continuum bound, which is confirmed already. The candidate gives the other."""
    if audit.stored.enclosure is None or audit.failures:
        return
    sign = audit.problem.sign
    bound, value = audit.stored.enclosure[::sign]
    if audit.path is None or audit.point is None or bound != audit.stored.continuum_bound:
        raise Failure("An enclosure needs a continuum bound and a candidate, and one is missing.")
    candidate = audit.discretized, audit.path.base, audit.point
    try:
        try:
            reached = attained(*candidate, proved=True)
        except Unprovable as error:
            reached = attained(*candidate, proved=False)
            audit.confirmed["continuum_rigor"] = "checked"
            audit.notes.append(f"The candidate's end of the enclosure is not proved: {error}.")
    except NotApplicable as error:
        raise Failure(f"The candidate gives no end of an enclosure: {error.cause}.") from None
    if sign * (reached - value) > audit.slack(value, 1e-6):
        raise Failure(f"The candidate attains {reached:.12g}, not {value:.12g}.")
    ends = audit.confirmed["continuum_bound"], sign * max(sign * reached, sign * value)
    audit.confirmed["enclosure"] = ends[::sign]
