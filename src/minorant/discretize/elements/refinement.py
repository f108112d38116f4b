"""Carrying a candidate to finer meshes, with Newton descent on each.

The result is a local minimizer of a finer problem. It has the declared constraints and boundary
conditions, but no `bound` or `ball`: those served the relaxation of the coarse problem.
"""

import copy
import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import InputError
from minorant.discretize.algebra import functionals_in
from minorant.discretize.elements.assembly import unlimited_form
from minorant.discretize.elements.energy import WithIntegral
from minorant.discretize.elements.problem import ElementProblem
from minorant.forms.polynomial import PolynomialForm
from minorant.model.expansion import expand
from minorant.numerics.local.descent import descend
from minorant.numerics.local.newton import FAR


def refinements(coarse: ElementProblem, point: Floats) -> Iterator[tuple[ElementProblem, Floats]]:
    """The problem on successively halved meshes, each with the local minimizer that is reached."""
    while True:
        method = coarse.method
        fine = ElementProblem(coarse.problem, method, method.space(coarse.space.mesh.refined()))
        form = _descent_form(fine)
        reached = descend(form, _carried(coarse, point, fine, form))
        if reached is None:
            raise InputError("descent found no feasible point")
        if np.abs(reached).max(initial=0) >= FAR:
            raise InputError("without the limit on the degrees of freedom, descent ran away")
        coarse, point = fine, reached
        yield coarse, point


def _descent_form(fine: ElementProblem) -> PolynomialForm:
    """The form, with each integral that is a term of the objective left unexpanded."""
    problem = fine.problem
    symbols: list[sympy.Expr] = [*problem.variables, *functionals_in([problem.objective])]
    integrand, rest = sympy.S.Zero, sympy.S.Zero
    for monomial, coefficient in expand(problem.objective, symbols).items():
        if len(monomial) == 1 and monomial[0] >= len(problem.variables):
            integrand += problem.sign * coefficient * fine.integrand(symbols[monomial[0]])
        else:
            rest += sympy.Mul(coefficient, *(symbols[k] for k in monomial))
    remainder = copy.copy(fine)
    remainder.problem = dataclasses.replace(problem, objective=rest)
    form = unlimited_form(remainder)
    return dataclasses.replace(form, objective=WithIntegral.of(form.objective, fine, integrand))


def _carried(
    coarse: ElementProblem, point: Floats, fine: ElementProblem, form: PolynomialForm
) -> Floats:
    """The same fields and variables as a point of the finer form."""
    fields = zip(coarse.spaces, coarse.dofs(point), fine.spaces, strict=True)
    dofs = np.array([new.interpolate(functools.partial(old.at, u)) for old, u, new in fields])
    start = np.zeros(form.size)
    start[: fine.size] = np.append(dofs[fine.places >= 0], point[coarse.free_count : coarse.size])
    # The first equalities define the appended unknowns, each as an integral less itself.
    start[fine.size :] = form.equalities.values(start)[: form.size - fine.size]
    return start
