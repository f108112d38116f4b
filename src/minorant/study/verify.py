"""Checking a stored result from its problem and its certificate, with no solver."""

import functools
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, TooLarge
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.grid.method import GridProblem
from minorant.driver import evidence
from minorant.driver.problem import Problem
from minorant.driver.verdict import crosses
from minorant.forms.pair_energy import PairEnergyForm
from minorant.forms.polynomial import PolynomialForm
from minorant.language.reader import read_method
from minorant.methods.autocorrelation import Autocorrelation
from minorant.methods.base import Bound, Relaxation, Relaxed
from minorant.methods.moment import identity
from minorant.methods.moment import proof as moment
from minorant.methods.recovery import gap_closed
from minorant.proof import grid
from minorant.proof.balls import Unprovable
from minorant.proof.meshes import on_stored_mesh
from minorant.report.document import document
from minorant.report.plain import plain
from minorant.report.result import Result
from minorant.report.verification import Verification
from minorant.study.stored import MALFORMED, fault, read_result, restored, result_from

_ROUNDING = 1e-9  # by which two floating-point evaluations of one number may differ
_NEARLY = 1e-6  # by which a proved bound may be weaker than a checked one, and still replace it


def verify(result: Result | str | os.PathLike[str]) -> Verification:
    """Check a result, or the file in which one is stored.

    A result that is wrong gives a verification that has not `passed`. One that cannot be read,
    or that does not hold its problem, raises `InputError`.
    """
    if isinstance(result, Result):  # by way of its stored form, so that both are checked alike
        stored, intact = result_from(json.loads(json.dumps(document(result)))), True
    elif isinstance(result, str | os.PathLike):
        stored, intact = read_result(Path(result))
    else:
        raise InputError(f"cannot verify a {type(result).__name__}", "Give a result or a path.")
    with restored(stored._listing) as problem:
        progress.report("rebuilding the problem")
        audit = _Audit(stored, problem)
        audit.run()
    if not intact:
        audit.failures.append("The file was changed after it was written: its checksum differs.")
    return Verification(
        passed=not audit.failures,
        sense=stored.sense,
        discretize=str(audit.discretized.method),  # with any limit that was chosen just now
        relax=stored.methods.relax,
        notes=() if audit.failures else tuple(audit.notes),
        failures=tuple(audit.failures),
        **({} if audit.failures else audit.confirmed),
    )


class _Failure(Exception):
    """A claim that the evidence does not bear out, as a sentence."""


class _Audit:
    """Each check confirms a claim or raises. `lower` is the bound on the form's objective."""

    def __init__(self, stored: Result, problem: Problem) -> None:
        self.stored, self.problem = stored, problem
        self.confirmed: dict[str, Any] = {}
        self.notes: list[str] = []
        self.failures: list[str] = []
        self.lower = Bound(None)
        if stored.methods.discretize is None or stored.methods.relax is None:
            raise InputError(f"there is nothing to verify in a result that is {stored.status}")
        method = cast(Discretization, read_method("discretize", stored.methods.discretize, {}))
        self.relaxation = cast(Relaxation, read_method("relax", stored.methods.relax, {}))
        self.discretized = self._on_its_mesh(method.discretize(problem))
        self.form = self.discretized.form(self.relaxation.form)
        self.certificate = stored._evidence["certificate"]
        self.scale = self._scale()

    def _on_its_mesh(self, fresh: Discretized) -> Discretized:
        try:
            found = on_stored_mesh(fresh, self.stored._evidence["unknowns"])
        except MALFORMED as error:
            self.failures.append(f"The stored mesh does not fit the problem: {fault(error)}.")
            return fresh
        if found is not fresh:
            self.notes.append("This is for the stored mesh. The mesher now makes another one.")
        return found

    def _scale(self) -> float:
        """The size of the objective, against which a number counts as zero."""
        if isinstance(self.form, PolynomialForm):  # known without building a relaxation
            return float(self.form.objective.largest[0]) or 1.0
        return self.relaxed.scale

    @functools.cached_property
    def relaxed(self) -> Relaxed:
        return self.relaxation.relax(self.form)

    def run(self) -> None:
        checks: dict[str, Callable[[], None]] = {
            "status": self._status,
            "solution": self._value,
            "certificate": self._bound,
            "certificate's continuum part": self._continuum,
        }
        for what, check in checks.items():
            try:
                check()
            except _Failure as failure:
                self.failures.append(str(failure))
            except TooLarge:
                raise
            except (*MALFORMED, InputError) as error:
                cause = error.cause if isinstance(error, InputError) else fault(error)
                self.failures.append(f"The {what} does not fit the problem: {cause}.")

    def _slack(self, number: float, share: float = _ROUNDING) -> float:
        return share * max(abs(number), 1e-4 * self.scale)

    def _reaches(self, found: float | None, claim: float, share: float = _ROUNDING) -> bool:
        """Whether a bound on the declared objective is as strong as the one that is claimed."""
        return found is not None and self.problem.sign * (claim - found) <= self._slack(
            claim, share
        )

    def _weaker(self, first: float, second: float) -> float:
        return min(first, second, key=lambda bound: self.problem.sign * bound) + 0.0

    def _status(self) -> None:
        stored = self.stored
        value, bound, gap = stored.value, stored.bound, stored.gap
        if stored.sense != self.problem.sense:
            raise _Failure(f"The result says {stored.sense}, but the problem {self.problem.sense}.")
        if value is None or bound is None:
            allowed = ["no_bound"] if bound is None else ["no_candidate"]
            allowed += ["infeasible"] * (value is None and bound is None)
            fits = gap is None
        elif crosses(self.problem.sign, bound, value, stored.rigor or "checked"):
            raise _Failure(f"The bound {bound:.12g} lies beyond the value {value:.12g}.")
        else:
            # A relaxation may judge "zero" by a smaller scale, so "gap" is never wrong.
            allowed = ["gap", "optimal"][: 1 + gap_closed(value, bound, self.scale)]
            fits = gap is not None and math.isclose(gap, abs(value - bound))
        if stored.status not in allowed or not fits:
            raise _Failure(f'The status "{stored.status}" or the gap does not fit value and bound.')

    @functools.cached_property
    def point(self) -> Floats | None:
        if self.stored._evidence["point"] is None:
            return None
        point = np.array(self.stored._evidence["point"], dtype=float)
        places = evidence.renumbering(
            self.stored._evidence["unknowns"], self.discretized, len(point)
        )
        return point[np.argsort(places)]

    def _value(self) -> None:
        claim, point = self.stored.value, self.point
        if claim is None and point is None and not self.stored.solution:
            return
        if claim is None or point is None:
            raise _Failure("A candidate needs a solution, a point and a value, and one is missing.")
        lifted, solution = plain(self.discretized.lift(point)), plain(self.stored.solution)
        if lifted.keys() != solution.keys() or not all(
            _same(lifted[k], solution[k]) for k in lifted
        ):
            raise _Failure("The solution is not the stored candidate of this problem.")
        if not self.form.feasible(point):
            raise _Failure("The solution does not meet the constraints.")
        value = self.discretized.value(self.form, point)
        if not abs(value - claim) <= self._slack(claim):
            raise _Failure(f"The solution has the value {value:.12g}, not {claim:.12g}.")
        self.confirmed["value"] = value + 0.0

    def _bound(self) -> None:
        claim, infeasible = self.stored.bound, self.stored.status == "infeasible"
        if self.stored.rigor == "estimate":
            self.notes.append("The stored bound is a solver's estimate, which cannot be checked.")
            return
        if claim is None and not infeasible:
            return
        if self.certificate is None:
            raise _Failure("The result claims a bound, but holds no certificate.")
        progress.report("checking the certificate")
        try:
            exact, excuse = self._proved(claim), ""
        except Unprovable as error:
            exact, excuse = None, f"There is no proof, because {error}."
        except OverflowError:
            exact, excuse = None, "There is no proof, because its numbers grow too large."
        if claim is None:
            rigor = self._infeasibility(exact)
        else:
            rigor, self.confirmed["bound"] = self._finite(claim, exact)
        self.confirmed |= {"rigor": rigor, "infeasible": infeasible}
        if rigor == "checked":
            found = "nothing" if exact is None or math.isinf(exact) else f"only about {exact:.9g}"
            excuse = excuse or f"There is no proof, because ball arithmetic establishes {found}."
            self.notes.append(f"{excuse} The floating-point check was repeated.")

    def _infeasibility(self, exact: float | None) -> str:
        if exact == self.problem.sign * math.inf:
            return "proved"
        if self._checked(None).value != math.inf:
            raise _Failure("The certificate does not show that the problem is infeasible.")
        return "checked"

    def _finite(self, claim: float, exact: float | None) -> tuple[str, float]:
        if exact is not None and self._reaches(exact, claim):
            return "proved", self._weaker(exact, claim)
        lower = self._checked(claim).value
        found = None if lower is None or lower == -math.inf else self.discretized.declared(lower)
        if found is None or not self._reaches(found, claim):
            gives = "no bound" if found is None else f"the bound {found:.12g}"
            raise _Failure(f"For this problem the certificate gives {gives}, not {claim:.12g}.")
        if exact is not None and self._reaches(exact, claim, _NEARLY):
            self.notes.append("The stored bound is a little stronger, and holds in floating point.")
            return "proved", exact
        return "checked", self._weaker(found, claim)

    @functools.cached_property
    def squares(self) -> identity.Identity:
        if not isinstance(self.form, PolynomialForm):
            raise ValueError(f"{self.relaxation.name} has no such certificate")
        places = evidence.renumbering(
            self.stored._evidence["unknowns"], self.discretized, self.form.size
        )
        return identity.read_identity(self.certificate, places)

    def _wanted(self, claim: float | None) -> float:
        return math.inf if claim is None else self.problem.sign * claim

    def _proved(self, claim: float | None) -> float:
        """A bound on the declared objective. Raises `Unprovable`."""
        if self.certificate["kind"] == identity.KIND:
            lower = moment.proved_bound(self.discretized, self.squares, self._wanted(claim))
            self.lower = Bound(lower)
            return self.problem.sign * lower
        if type(self.relaxation) is Autocorrelation and type(self.discretized) is GridProblem:
            coefficients = evidence.read_arrays(self.certificate)[0]
            shape = cast(PairEnergyForm, self.form).shape
            return self.problem.sign * grid.proved_bound(self.problem, shape, coefficients)
        raise Unprovable(f"{self.relaxation.name} has no check in ball arithmetic")

    def _checked(self, claim: float | None) -> Bound:
        if self.certificate["kind"] == identity.KIND:
            form = cast(PolynomialForm, self.form)
            self.lower = Bound(moment.checked_bound(form, self.squares, self._wanted(claim)))
        else:
            self.lower = self.relaxed.check(evidence.read_arrays(self.certificate))
        return self.lower

    def _continuum(self) -> None:
        if (claim := self.stored.continuum_bound) is None or self.failures:
            return
        offers: list[Any] = []
        if self.certificate is not None and self.certificate["kind"] == evidence.ARRAYS:
            arrays = evidence.read_arrays(self.certificate)
            self.lower = self.relaxed.check(arrays)
            if self.lower.continuum is not None:
                offers.append(self.discretized.declared(self.lower.continuum))
        offers.append(
            self.discretized.examine(self.form, self.point, self.lower.value).continuum_bound
        )
        reaching = [offer for offer in offers if self._reaches(offer, claim)]
        if not reaching:
            raise _Failure(f"The certificate does not give the continuum bound {claim:.12g}.")
        self.confirmed["continuum_bound"] = self._weaker(reaching[0], claim)


def _same(ours: Any, theirs: Any) -> bool:
    """Whether two parts of a solution agree to rounding, in whatever order their points come."""
    if not isinstance(ours, dict):
        return bool(ours == theirs)

    def rows(part: dict[str, Any]) -> Floats:
        keys = ("points", "values", "gradients", "masses", "positions")
        table = np.column_stack([part[key] for key in keys if ours.get(key) is not None])
        if "points" not in part:
            return table
        points = np.array(part["points"])
        return table[np.lexsort(np.round(points / (np.abs(points).max() or 1) * 2**30 + 0.123).T)]

    first, second = rows(ours), rows(theirs)
    return first.shape == second.shape and bool(
        (np.abs(first - second) <= _ROUNDING * np.abs(first).max(axis=0)).all()
    )
