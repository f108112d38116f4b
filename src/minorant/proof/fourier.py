"""A problem in Fourier modes in exact arithmetic, for data that are trigonometric polynomials.

A series is a sum of terms: a number, times 1 or i, times a monomial in the real coefficients,
times exp(i k . angle). An integral keeps the real terms with k = 0. Frequencies are multiplied in
last, so that what cancels does so exactly.
"""

import itertools
import math
from collections import defaultdict
from typing import Any

import sympy

from minorant.core.errors import brief
from minorant.discretize.fourier.problem import FourierProblem, Term
from minorant.model.domains import Torus
from minorant.model.functionals import Functional, Integral
from minorant.model.jets import Jet
from minorant.proof import balls
from minorant.proof.algebra import exact_problem
from minorant.proof.balls import ONE, ZERO, Number, Unprovable
from minorant.proof.polynomials import Exact, ExactProblem, within
from minorant.proof.registry import exact_assembly

Wave = tuple[int, ...]
#: By wave, and then by monomial and power of i, which is 0 or 1.
Series = dict[Wave, dict[tuple[tuple[int, ...], int], Number]]


@exact_assembly(FourierProblem)
def fourier_problem(space: FourierProblem) -> ExactProblem:
    if any(constraint.pointwise for constraint in space.problem.constraints):
        raise Unprovable("pointwise constraints on Fourier modes are not rebuilt exactly")

    def integral(functional: Functional) -> Exact:
        if not isinstance(functional, Integral):
            raise Unprovable(f"{brief(functional)} cannot be rebuilt in ball arithmetic")
        return Exact.sum(1, ((0, _integral(space, t)) for t in space.terms(functional.integrand)))

    limits = within(space.field_count, space.method.bound)
    return exact_problem(space.problem, space.size, integral, [(1, limits)])


def _integral(space: FourierProblem, term: Term) -> Exact:
    torus, origin = space.torus, (0,) * space.torus.dimension
    size, varying = term.weight.as_independent(*torus.coordinates, as_Add=False)
    for jet in term.jets:
        size *= math.prod(
            (2 * sympy.pi / T) ** n for T, n in zip(torus.periods, jet.orders, strict=True)
        )
    factors = [_data(varying, torus), *(_jet(space, jet) for jet in term.jets)]
    product: Series = {origin: {(term.variables, 0): ONE}}
    for number, factor in enumerate(factors, start=1):
        product = _times(product, factor, mean=number == len(factors))
    scale = balls.constant(size * math.prod(torus.periods))
    means = product.get(origin, {}).items()
    return Exact.from_terms(1, [(0, m, scale * n) for (m, imaginary), n in means if not imaginary])


def _times(first: Series, second: Series, mean: bool = False) -> Series:
    """The product, or only its mean."""
    product: Any = defaultdict(lambda: defaultdict(lambda: ZERO))
    for k in first:
        opposite = tuple(-n for n in k)
        for other in [opposite] * (opposite in second) if mean else second:
            terms = product[tuple(a + b for a, b in zip(k, other, strict=True))]
            pairs = itertools.product(first[k].items(), second[other].items())
            for ((left, p), a), ((right, q), b) in pairs:
                terms[tuple(sorted(left + right)), p ^ q] += -a * b if p & q else a * b
    return product


def _jet(space: FourierProblem, jet: Jet) -> Series:
    """A derivative by the angles. The coefficients are the mean's, then a cosine's and a sine's
    for each wave that comes after 0 in lexical order."""
    waves = list(itertools.product(*(range(-n, n + 1) for n in space.reach)))
    series: Series = {}
    for offset, wave in enumerate(waves, start=-(len(waves) // 2)):
        sine = space.start(jet) + 2 * abs(offset)
        parts = [(sine - 1, 0, ONE / 2), (sine, 3 if offset > 0 else 1, ONE / 2)]
        factor = math.prod(k**order for k, order in zip(wave, jet.orders, strict=True))
        series[wave] = {
            ((place,), (turns + jet.order) % 2): factor * share * (-1) ** ((turns + jet.order) // 2)
            for place, turns, share in (parts if offset else [(sine, 0, ONE)])
        }
    return series


def _data(node: sympy.Expr, torus: Torus) -> Series:
    if not node.has(*torus.coordinates):
        return {(0,) * torus.dimension: {((), 0): balls.constant(node)}}
    if node.is_Add:
        total: Any = defaultdict(lambda: defaultdict(lambda: ZERO))
        for part in node.args:
            for wave, terms in _data(part, torus).items():
                for key, number in terms.items():
                    total[wave][key] += number
        return total
    if node.is_Mul or (node.is_Pow and node.exp.is_Integer and 0 < node.exp <= 100):
        product = _data(sympy.S.One, torus)
        for factor in node.args if node.is_Mul else [node.base] * int(node.exp):
            product = _times(product, _data(factor, torus))
        return product
    if isinstance(node, sympy.sin | sympy.cos):
        angle = node.args[0].expand()
        axes = zip(torus.coordinates, torus.periods, strict=True)
        turns = [(angle.diff(x) * period / (2 * sympy.pi)).expand() for x, period in axes]
        if all(turn.is_Integer for turn in turns) and any(turns) and angle.is_polynomial():
            phase = angle.xreplace(dict.fromkeys(torus.coordinates, sympy.S.Zero))
            phase -= sympy.pi / 2 if isinstance(node, sympy.sin) else 0
            real, imaginary = (balls.constant(f(phase) / 2) for f in (sympy.cos, sympy.sin))
            return {
                tuple(sign * int(turn) for turn in turns): {
                    ((), 0): real,
                    ((), 1): sign * imaginary,
                }
                for sign in (1, -1)
            }
    raise Unprovable(
        f"{brief(node)} is not a trigonometric polynomial, so its integrals are known only by "
        "quadrature"
    )
