"""A quadratic problem in Fourier modes in exact and ball arithmetic, with its pointwise
constraints and its integrals along curves.

A pointwise inequality on a circle stays the list of its Fourier coefficients, as in
`QuadraticForm`. A curve is the doubles at which it was sampled, taken as exact.
"""

import functools

import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.discretize.base import Discretized
from minorant.discretize.fourier import rules
from minorant.discretize.fourier.problem import FourierProblem
from minorant.discretize.fourier.wulff import CurveProblem, RatioProblem, polar_tangents
from minorant.forms.form import Form
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.quadratic import QuadraticForm
from minorant.model.constraints import Equality
from minorant.model.curves.functionals import Along
from minorant.model.functionals import Functional
from minorant.proof import balls, fourier
from minorant.proof.algebra import exact_problem
from minorant.proof.balls import ZERO, Number, Unprovable
from minorant.proof.polynomials import Exact, ExactProblem, Term, within
from minorant.proof.registry import admissible_value


def is_needed(space: Discretized) -> bool:
    """Whether this is a quadratic problem in modes, with a curve or exact pointwise constraints."""
    if type(space) not in (FourierProblem, CurveProblem, RatioProblem):
        return False
    assert isinstance(space, FourierProblem)
    pointwise = [constraint for constraint in space.program.constraints if constraint.pointwise]
    try:
        space.require_quadratic()
        exact = all(map(space.exact, pointwise))
    except NotApplicable:
        return False
    return exact and (bool(pointwise) or isinstance(space, CurveProblem))


def assemble(space: Discretized) -> tuple[ExactProblem, list[Exact]]:
    """The problem without its trigonometric inequalities, and the coefficients of each of those."""
    assert isinstance(space, FourierProblem)
    others, nonnegative = [(1, within(space.field_count, space.method.bound))], []
    for constraint in (c for c in space.program.constraints if c.pointwise):
        series = fourier.coefficients(space, constraint.entries[0])
        # A nonnegative function with mean zero vanishes.
        if isinstance(constraint, Equality) or not (series.rows == 0).any():
            others.append((0, series))
        elif series.count == 1:
            others.append((1, series))
        else:
            nonnegative.append(series)

    def functional(term: Functional) -> Exact:
        return _along(space, term) if isinstance(term, Along) else fourier.integral(space, term)

    return exact_problem(space.program, space.size, functional, others), nonnegative


def _along(space: FourierProblem, functional: Along) -> Exact:
    turns = rules.turns_of(space.torus)
    if space.torus.periods[0] * turns != 2 * sympy.pi:
        raise Unprovable("the period is only approximately 2*pi over a whole number")
    spectrum = functools.cache(functools.partial(_spectrum, *polar_tangents(functional.curve)))
    terms: list[Term] = []
    for term in space.terms(functional.integrand):
        for (wave,), own in fourier.term_series(space, term).items():
            cosine, sine = spectrum(abs(wave) * turns)
            factors = cosine, (-sine if wave > 0 else sine)
            terms += [(0, m, number * factors[imaginary]) for (m, imaginary), number in own.items()]
    return Exact.from_terms(1, terms)


def _spectrum(lengths: balls.Numbers, angles: balls.Numbers, wave: int) -> tuple[Number, Number]:
    """The integrals along the curve of the cosine and the sine of a multiple of its angle."""
    if wave == 1:  # the curve closes
        return ZERO, ZERO
    sines, cosines = zip(*((wave * angle).sin_cos() for angle in angles), strict=True)
    return lengths @ cosines, lengths @ sines


@admissible_value(RatioProblem, QuadraticForm)
@admissible_value(RatioProblem, PolynomialForm)
@admissible_value(CurveProblem, QuadraticForm)
@admissible_value(CurveProblem, PolynomialForm)
def _minkowski_value(space: CurveProblem, form: Form, point: Floats, proved: bool) -> float:
    return space.minkowski_value()
