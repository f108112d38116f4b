import dataclasses

import cvxpy as cp
import numpy as np
import pytest

import minorant as mn
from minorant import extend
from minorant.core.registry import registered
from minorant.testing import check_relaxation
from minorant.testing.cases import known_cases

BUILT_IN = [kind for kind in registered("relax") if kind.__module__.startswith("minorant.")]
BOX = "variable a, b\n{} a*b + a\nsubject to -1 <= a <= 2, 1 <= b <= 3"
PROBLEMS = [(mn.parse(BOX.format("minimize")), -4), (mn.parse(BOX.format("maximize")), 8)]


@pytest.mark.parametrize(
    "kind",
    [pytest.param(k, id=k.name, marks=[pytest.mark.slow] * (k.name == "branch")) for k in BUILT_IN],
)
def test_built_in_relaxations_pass(kind):
    assert len(check_relaxation(kind)) >= 2


@pytest.mark.slow
def test_the_known_values_are_reached_and_not_beaten():
    for case in known_cases(np.random.default_rng(0)):
        if case.continuum is None and "random" not in case.name:
            assert case.problem.solve().value == pytest.approx(case.attained, 1e-7, 1e-9), case.name


def ranges_alone(program=extend.ConvexProgram, cuts=lambda lifted: []):
    """Each monomial within its range: valid, unless `program` or `cuts` spoils it."""

    @dataclasses.dataclass(frozen=True)
    class Ranges(extend.Relaxation):
        name = "ranges"
        form = extend.PolynomialForm

        def relax(self, form):
            lifted = extend.Lifting(form)
            constraints = lifted.constraints + cuts(lifted)
            return program(self, cp.Problem(cp.Minimize(lifted.objective), constraints))

    return Ranges


def test_a_valid_relaxation_passes():
    assert check_relaxation(ranges_alone(), PROBLEMS) == ["problem 1", "problem 2"]


def test_a_cut_that_is_not_valid_is_caught():
    def products_are_positive(lifted):
        return [lifted[[m]] >= 0 for m in lifted.monomials if len(m) == 2]

    with pytest.raises(AssertionError, match=r"negative box|large coeff") as caught:
        check_relaxation(ranges_alone(cuts=products_are_positive))
    assert "after a solve is invalid" in str(caught.value)


class TrustsItsCertificate(extend.ConvexProgram):
    def solve(self, settings):
        return extend.Outcome(certificate=(np.array([self.cvxpy.solve("CLARABEL") - 1]),))

    def check(self, certificate):
        return extend.Bound(float(certificate[0].flat[0]))


class NeedsItsSolve(extend.ConvexProgram):
    def solve(self, settings):
        self.found = super().check((outcome := super().solve(settings)).certificate)
        return outcome

    def check(self, certificate):
        return self.found


class TrustsAStoppedSolver(extend.ConvexProgram):
    def solve(self, settings):
        return super().solve(settings) if settings.remaining > 1 else extend.Outcome(estimate=0.0)


class OverstatesTheContinuum(extend.ConvexProgram):
    def check(self, certificate):
        return dataclasses.replace(super().check(certificate), continuum=0.0)


class SaysInfeasible(extend.ConvexProgram):
    def check(self, certificate):
        return extend.Bound(np.inf)


class SaysNothing(extend.ConvexProgram):
    def solve(self, settings):
        return extend.Outcome()


@pytest.mark.parametrize(
    ("program", "fault"),
    [
        (TrustsItsCertificate, "from an altered certificate is invalid"),
        (NeedsItsSolve, "unless solve has run"),
        (TrustsAStoppedSolver, "ran out of time is invalid"),
        (OverstatesTheContinuum, "continuum bound 0 after a solve is invalid"),
        (SaysInfeasible, "called infeasible"),
        (SaysNothing, "bounded none"),
    ],
)
def test_a_check_that_is_wrong_on_purpose_is_caught(program, fault):
    with pytest.raises(AssertionError, match=fault):
        check_relaxation(ranges_alone(program), PROBLEMS)
