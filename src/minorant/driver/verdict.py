"""From the best attempt to the result: the status, and the last guard on the bounds."""

import math
from collections.abc import Sequence

from minorant.core.settings import Settings
from minorant.driver.attempt import Attempt
from minorant.driver.evidence import evidence
from minorant.methods.recovery import gap_closed
from minorant.report.plain import Record, plain
from minorant.report.result import Methods, Result, Status

# How far rounding in the value, or a solver's tolerance, can put a bound beyond the value.
_SLACK = {"proved": 1e-11, "checked": 1e-11, "estimate": 1e-7}


def crosses(sign: int, bound: float, value: float, rigor: str) -> bool:
    """Whether a bound lies beyond a feasible value by more than its rigor can explain."""
    return sign * (bound - value) > _SLACK[rigor] * max(1, abs(value))


def conclude(best: Attempt, settings: Settings, chosen: Sequence[str]) -> Result:
    discretized, form, relaxed = best.route.discretized, best.route.form, best.route.relaxed
    problem, point, value, rigor = discretized.problem, best.point, best.value, best.bound.rigor
    doubt = discretized.doubt(point, best.infeasible)
    lower = None if best.infeasible or doubt else best.bound.value
    findings = (
        discretized.examine(form, point, lower),
        relaxed.examine(best.outcome, point),
        best.candidate.findings,
    )
    warnings = [warning for found in findings for warning in found.warnings]
    withdrawn = []

    def guarded(number: float | None) -> float | None:
        """A bound beyond a feasible value is wrong. It is withdrawn aloud, never clipped."""
        if number is None or not math.isfinite(number):
            return None
        if value is None or not crosses(problem.sign, number, value, rigor):
            return float(number) + 0.0
        withdrawn.append(
            f"The {rigor} bound {number:.12g} lies beyond the feasible value {value:.12g}, so it "
            "was withdrawn."
            + ("" if rigor == "estimate" else " This is a fault: please report it.")
        )
        return None

    bound = guarded(None if lower is None else discretized.declared(lower))
    offers = [found.continuum_bound for found in findings]
    if best.bound.continuum is not None and not doubt:
        offers.append(discretized.declared(best.bound.continuum))
    valid = [number for number in map(guarded, offers) if number is not None]
    continuum = max(valid, key=lambda number: problem.sign * number, default=None)
    status, reason = _status(best, bound, doubt or " ".join(withdrawn))
    has_claim = bound is not None or status == "infeasible"
    if has_claim and rigor == "estimate":
        warnings.append(
            f"The solver's answer is an estimate, not a checked bound. {best.bound.reason}".strip()
        )
    details = {"iterations": best.outcome.iterations}
    for record in (record for found in findings for record in found.details):
        details |= plain(record)
    names = str(discretized.method), str(relaxed.method), str(best.recovery)
    certificate = best.outcome.certificate if has_claim and rigor != "estimate" else None
    return Result(
        sense=problem.sense,
        status=status,
        reason=reason,
        value=value if value is None else value + 0.0,
        bound=bound,
        continuum_bound=continuum,
        gap=None if value is None or bound is None else abs(value - bound),
        rigor=rigor if has_claim else "checked" if continuum is not None else None,
        solution=Record({} if point is None else discretized.lift(point)),
        details=Record(details),
        methods=Methods(*names, solver=settings.solver, chosen=tuple(chosen)),
        timings=best.timings,
        warnings=(*warnings, *withdrawn),
        _problem=problem,
        _certificate=certificate,
        _evidence=evidence(best.route, certificate, point),
    )


def _status(best: Attempt, bound: float | None, objection: str) -> tuple[Status, str | None]:
    trouble = best.outcome.trouble
    if best.infeasible and best.value is None and not objection:
        proof = "The solver reports" if best.bound.rigor == "estimate" else "A certificate shows"
        return "infeasible", f"{proof} that no point of the discretized problem is feasible."
    if bound is None:
        reason = objection or " ".join(filter(None, [trouble, best.bound.reason]))
        local = "" if best.value is None else " The candidate may be only a local optimum."
        return "no_bound", (reason or "The relaxation gave no bound.") + local
    if best.value is None:
        return "no_candidate", best.candidate.reason or "Recovery found no feasible point."
    if gap_closed(best.value, bound, best.route.relaxed.scale):
        return "optimal", None
    return "gap", (
        f"{trouble} The bound holds, but may be weaker than the relaxation's."
        if trouble
        else "The relaxation is not tight, or a better candidate exists. Try a stronger relaxation."
    )
