"""The method `fourier`: each field is a trigonometric polynomial, with its coefficients unknown.

Integrals of polynomials in the fields and their derivatives become polynomials in the
coefficients. On a circle, a pointwise inequality becomes the exact nonnegativity of one
trigonometric polynomial.
"""

import dataclasses
from dataclasses import dataclass

import sympy

from minorant.core.errors import InputError, NotApplicable, TooLarge
from minorant.core.registry import register
from minorant.discretize.algebra import require_unknowns
from minorant.discretize.base import Discretized
from minorant.discretize.fourier.options import FourierOptions
from minorant.discretize.fourier.problem import FourierProblem
from minorant.discretize.fourier.wulff import CurveProblem, RatioProblem
from minorant.model.curves.functionals import Along, AnisoperimetricRatio
from minorant.model.declaration import Declaration
from minorant.model.domains import Torus

_MOST_COEFFICIENTS = 100_000
#: Unasked, by dimension: for a quadratic problem, and for one that needs moments.
_MODES = {1: (32, 3), 2: (4, 2), 3: (2, 2)}
_MODES_ON_CURVES = 50


@register
@dataclass(frozen=True)
class Fourier(FourierOptions):
    """Trigonometric polynomials, for fields on a torus.

    `modes = N` keeps the wave numbers 0 to N - 1 along each axis. `bound` limits the mean and
    the coefficient of each cosine and sine.

    Args:
        modes: The number of wave numbers along each axis, as one count or one for each axis.
        bound: A limit on the size of each real coefficient.

    Example:
        >>> print(mn.fourier(modes=8))
        fourier(modes = 8)
    """

    name = "fourier"
    rank = 40

    def discretize(self, problem: Declaration) -> Discretized:
        require_unknowns(problem, self.name, fields=True)
        everything = sympy.Tuple(*problem.expressions())
        curved = everything.atoms(Along, AnisoperimetricRatio)
        if not isinstance(problem.domain, Torus):
            if curved:
                cause = f"a function of the tangent angle cannot live on {problem.domain}"
                raise InputError(cause, "Use torus(2*pi).", about=problem.domain)
            raise NotApplicable("fourier needs a torus")
        if problem.boundary:
            raise InputError(
                "a torus has no boundary", "Remove the condition.", about=problem.boundary[0]
            )

        def made(modes: int | tuple[int, ...]) -> FourierProblem:
            method = dataclasses.replace(self, modes=modes)
            if everything.has(AnisoperimetricRatio):
                return RatioProblem(problem, method)
            return (CurveProblem if curved else FourierProblem)(problem, method, problem)

        many, few = _MODES[problem.domain.dimension]
        space = made(self.modes or (_MODES_ON_CURVES if curved else many))
        if space.field_count > _MOST_COEFFICIENTS:
            raise TooLarge(
                f"these modes give more than the limit of {_MOST_COEFFICIENTS:,} coefficients",
                "Use fewer.",
                about=self,
            )
        if self.modes is None:
            try:
                space.require_quadratic()
            except NotApplicable:
                return made(few)
        return space


fourier = Fourier
