"""Fourier modes to the structured problem, and directly to the quadratic form."""

import dataclasses

import numpy as np

from minorant.discretize import algebra
from minorant.discretize.fourier import convolution
from minorant.discretize.fourier.problem import FourierProblem
from minorant.forms.form import conversion
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.quadratic import QuadraticForm, with_gram_matrices
from minorant.forms.structured import StructuredProblem, Sums, Terms
from minorant.forms.structured.problem import polynomial_form, require_moderate
from minorant.model.constraints import Constraint, Equality, side_of
from minorant.model.degrees import degree_in
from minorant.model.jets import jets_in, with_jets
from minorant.numerics.polynomials import Polynomials


def _on_grid(space: FourierProblem, constraint: Constraint) -> Sums:
    """A constraint's entries at each point of the grid, point by point."""
    points, count = int(np.prod(space.sites)), len(constraint.entries)
    affine, unsummed = list[Terms](), list[Terms]()
    for number, entry in enumerate(constraint.entries):
        polynomial, others = space.split(entry)
        for part in (with_jets(polynomial), *others):
            terms = space.sampler.on_grid(part, space.sites, np.arange(points) * count + number)
            is_affine = degree_in(part, (*jets_in(part), *space.problem.variables)) in (0, 1)
            (affine if is_affine else unsummed).append(terms)
    return Sums(Sums.of(space.size, points * count, affine).polynomials(), tuple(unsummed))


def _assembled(space: FourierProblem) -> tuple[StructuredProblem, list[Polynomials]]:
    """The problem less its trigonometric inequalities, and those."""
    others, nonnegative = [], []
    for constraint in dict.fromkeys(c for c in space.program.constraints if c.pointwise):
        if not space.exact(constraint):
            others.append((side_of(constraint), _on_grid(space, constraint)))
            continue
        series = convolution.coefficients(space, constraint.entries[0])
        rows = series.terms_with_radii[0]
        series = series[: 2 * ((rows.max(initial=0) + 1) // 2) + 1]
        if isinstance(constraint, Equality) or not (rows == 0).any():
            others.append((0, Sums(series)))  # what is nonnegative with mean zero is zero
        elif len(series) == 1:
            others.append((1, Sums(series)))
        elif series.coefficients.nnz:
            nonnegative.append(series)
    require_moderate(*nonnegative)
    base = algebra.structured_problem(space.program, space.size, space.functional, others)
    # Every mode meets every other, so a sparse relaxation would only be weaker.
    base = dataclasses.replace(base, elements=np.arange(base.size)[None])
    ends = np.where(np.arange(base.size) < space.field_count, space.method.bound or np.inf, np.inf)
    return base.within(-ends, ends), [part.resized(base.size) for part in nonnegative]


@conversion(FourierProblem, StructuredProblem)
def _structured_problem(space: FourierProblem) -> StructuredProblem:
    """A trigonometric inequality becomes a Gram matrix, whose free entries are appended."""
    base, nonnegative = _assembled(space)
    if space.method.bound is None and not base.polynomial:  # a minorant needs a range
        base = dataclasses.replace(base, limitable=space.field_count)
    if not nonnegative:
        return base
    grams = with_gram_matrices(PolynomialForm.of(Polynomials.zero(base.size, 1)), nonnegative)
    rows = [(0, base.equalities), *((part.side, part.entries) for part in base.inequalities)]
    rows += [(part.side, Sums(part.entries)) for part in grams.inequalities]
    whole = StructuredProblem.of(base.objective.resized(grams.size), rows)
    endless = np.full(grams.size - base.size, np.inf)
    return dataclasses.replace(
        whole.within(np.append(base.lower, -endless), np.append(base.upper, endless)),
        elements=grams.elements,
        limitable=base.limitable,
        auxiliary=base.auxiliary,
    )


@conversion(FourierProblem, QuadraticForm)
def _quadratic_form(space: FourierProblem) -> QuadraticForm:
    space.require_quadratic()
    base, nonnegative = _assembled(space)
    return QuadraticForm(polynomial_form(base), tuple(nonnegative))
