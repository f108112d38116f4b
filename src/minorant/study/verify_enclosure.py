"""Checking both ends of a stored enclosure, and saying what was confirmed."""

from collections.abc import Mapping
from typing import Any

from minorant.core import progress
from minorant.core.errors import NotApplicable
from minorant.core.stored_arrays import indices, numbers
from minorant.driver import evidence
from minorant.proof.admissible import attained_by_fields
from minorant.proof.balls import Unprovable
from minorant.proof.registry import attained
from minorant.reductions.corrected.meshes import conforming, read_mesh
from minorant.reductions.corrected.method import Corrected
from minorant.report.result import Methods, Result
from minorant.study.audit import Audit, Failure
from minorant.study.statement import statement


def audit_enclosure(audit: Audit) -> None:
    """One end is the continuum bound, and a candidate gives the other."""
    if audit.failures:
        return
    corrected = audit.stored._evidence["continuum"]
    if corrected is not None and audit.stored.continuum_bound is not None:
        _corrected_bound(audit, corrected)
    if audit.stored.enclosure is not None:
        sign = audit.problem.sign
        bound, value = audit.stored.enclosure[::sign]
        if bound != audit.stored.continuum_bound:
            raise Failure("One end of the enclosure must be the continuum bound.")
        try:
            reached = _by_point(audit) if corrected is None else _by_fields(audit, corrected)
        except (NotApplicable, Unprovable) as error:
            cause = getattr(error, "cause", error)
            raise Failure(f"The candidate gives no end of an enclosure: {cause}.") from None
        if sign * (reached - value) > audit.slack(value, 1e-6):
            raise Failure(f"The candidate attains {reached:.12g}, not {value:.12g}.")
        ends = audit.confirmed["continuum_bound"], sign * max(sign * reached, sign * value)
        audit.confirmed["enclosure"] = ends[::sign]
    method = audit.path.discretization
    audit.confirmed["statement"] = statement(
        audit.problem, method, audit.confirmed, corrected is not None
    )


def _by_point(audit: Audit) -> float:
    if audit.point is None:
        raise Failure("An enclosure needs a candidate, and there is none.")
    candidate = audit.discretized, audit.path.base, audit.point
    try:
        return attained(*candidate, proved=True)
    except Unprovable as error:
        audit.confirmed["continuum_rigor"] = "checked"
        audit.notes.append(f"The candidate's end of the enclosure is not proved: {error}.")
        return attained(*candidate, proved=False)


def _by_fields(audit: Audit, corrected: Mapping[str, Any]) -> float:
    progress.report("enclosing the candidate's value")
    stored = corrected["candidate"]
    mesh = read_mesh(audit.problem, stored["mesh"])
    degree = int(indices([stored["degree"]], 1, 5 - mesh.dimension, 1)[0])
    discretized = conforming(audit.problem, mesh, degree)
    return attained_by_fields(discretized, numbers(stored["values"], *discretized.fixed.shape))


def _corrected_bound(audit: Audit, stored: Mapping[str, Any]) -> None:
    """The corrected problem is made anew, with every hypothesis checked, and audited like any."""
    progress.report("rebuilding the corrected problem")
    problem, given = audit.problem, stored["level"]
    level, accuracy = numbers([given or 0.0, stored["accuracy"]], 2).tolist()
    mesh, about = read_mesh(problem, stored["mesh"]), stored["about"]
    about = None if about is None else numbers(about, len(problem.fields), len(mesh.points))
    method = Corrected(mesh, None if given is None else level, accuracy, about)
    own = {key: stored[key] for key in ("route", "certificate")}
    result = Result(
        sense=problem.sense,
        status="no_candidate",
        bound=audit.stored.continuum_bound,
        rigor="checked",
        methods=Methods(str(method), str(stored["relax"]), None, audit.stored.methods.solver),
        _evidence=dict.fromkeys(evidence.KEYS) | own,
    )
    inner = Audit(result, problem, method.discretize(problem))
    inner.run()
    if inner.failures or inner.path.restrictions:
        cause = " ".join(inner.failures) or "It holds within a chosen limit only."
        raise Failure(f"The continuum bound is not confirmed. {cause}")
    audit.notes += [f"Of the continuum bound: {note}" for note in inner.notes]
    audit.confirmed["continuum_bound"] = inner.confirmed["bound"]
    audit.confirmed["continuum_rigor"] = inner.confirmed["rigor"]
