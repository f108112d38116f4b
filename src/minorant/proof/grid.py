"""Measures on a grid: the potential in ball arithmetic, and the autocorrelation bound.

For any c >= 0, K_j = sum of c_k cos(2 pi k.j / n) gives every measure a nonnegative energy. So
no probability measure on the grid has an energy below (1/2) min (w_j - K_j).
"""

import functools
import itertools
import math

import numpy as np
import sympy
from flint import arb, fmpq

from minorant.core.arrays import Floats
from minorant.core.errors import brief
from minorant.discretize.algebra import functionals_in
from minorant.discretize.grid.periodic import GridProblem
from minorant.forms.pair_energy import PairEnergyForm
from minorant.model.declaration import Declaration
from minorant.model.domains import Torus
from minorant.model.expansion import expand
from minorant.model.interaction import Interaction, Periodized
from minorant.model.ranges import decay
from minorant.numerics import elementary
from minorant.numerics.fourier_sums import fourier_sum
from minorant.proof import balls
from minorant.proof.balls import ONE, ZERO, Number, Numbers, Unprovable, precise
from minorant.proof.polynomials import Exact, ExactProblem, limits
from minorant.proof.registry import exact_assembly

_TAIL = 1e-16  # of the size of a periodized potential
_TERMS = 1e6  # images times points, beyond which a slowly decaying sum is cut short


@precise
def proved_bound(problem: Declaration, shape: tuple[int, ...], coefficients: Floats) -> float:
    """A lower bound on the energy as a minimization, rounded down, from any coefficients."""
    if coefficients.shape != shape:
        raise ValueError("it is for another grid")
    kept = np.where((coefficients > 0) & np.isfinite(coefficients), coefficients, 0.0)
    kept.flat[0] = 0
    kernel, error = fourier_sum(np.where(kept < 1e140, kept, 0.0), proved=True)
    rest = balls.balls(potential(problem, shape)) - balls.balls(kernel)
    return balls.below(balls.ends(min(number.lower() for number in rest.flat) - error)[0] / 2)


def grid_problem(problem: Declaration, shape: tuple[int, ...]) -> ExactProblem:
    """The energy as a polynomial in the masses."""
    size = math.prod(shape)
    each, (first, second) = np.arange(size), np.indices((size, size)).reshape(2, -1)
    steps = tuple(index[first] - index[second] for index in np.unravel_index(each, shape))
    energy = Exact.of(1, 0, np.column_stack([first, second]), potential(problem, shape)[steps] / 2)
    total = Exact.from_terms(1, [(0, (), -ONE), *((0, (k,), ONE) for k in range(size))])
    ends = [(1, limits(each, 1, ZERO)), (1, limits(each, -1, ONE))]
    return ExactProblem.of(size, energy, [(0, total), *ends])


def potential(problem: Declaration, shape: tuple[int, ...]) -> Numbers:
    """The w for which the objective, as a minimization, is half the sum of w(i - j) r_i r_j.

    It is even, and where a displacement is both T/2 and -T/2 it is the mean of the two.
    """
    torus, terms = problem.domain, functionals_in([problem.objective])
    expansion = expand(problem.sign * problem.objective, terms)
    linear = max(map(len, expansion), default=0) <= 1
    if not (isinstance(torus, Torus) and linear and all(isinstance(t, Interaction) for t in terms)):
        raise Unprovable(f"{brief(problem.objective)} is no sum of interactions")
    whole = sympy.Add(*(c * (terms[m[0]].potential if m else 2) for m, c in expansion.items()))

    # Along an axis in which the expression is even, half of the points are enough.
    steps = [np.arange(-(side // 2), side // 2 + 1) for side in shape]
    folded = [
        np.unique(np.abs(own) if whole.xreplace({x: -x}) == whole else own, return_inverse=True)
        for x, own in zip(torus.coordinates, steps, strict=True)
    ]
    shares = np.ix_(*(balls.rationals(f[0]) / side for f, side in zip(folded, shape, strict=True)))
    known = _positions(torus, shares, (0,) * len(shape))
    known |= {node: _periodized(node.summand, torus, shares) for node in whole.atoms(Periodized)}
    values = balls.enclose(whole, known)[np.ix_(*(back for _, back in folded))]
    values = (values + np.flip(values)) / 2
    for axis, side in enumerate(shape):
        values = np.moveaxis(values, axis, 0)
        if side % 2 == 0:
            values = np.concatenate([(values[:1] + values[-1:]) / 2, values[1:-1]])
        values = np.moveaxis(np.roll(values, -(side // 2), axis=0), 0, axis)
    return values


def _positions(torus: Torus, shares: Numbers, image: tuple[int, ...]) -> dict[sympy.Basic, Numbers]:
    axes = zip(torus.coordinates, torus.periods, shares, image, strict=True)
    return {x: (share + fmpq(shift)) * balls.constant(period) for x, period, share, shift in axes}


def _periodized(summand: sympy.Expr, torus: Torus, shares: Numbers) -> Numbers:
    """The near images one by one, and a ball for all the others."""

    def image(shift: tuple[int, ...]) -> Numbers:
        return balls.balls(balls.enclose(summand, _positions(torus, shares, shift)))

    nearest = image((0,) * torus.dimension)
    size = np.abs(balls.approximate(nearest)).max()
    rest: Number | None = None
    reach = 0
    while rest is None or float(arb(rest).rad()) > _TAIL * size:
        further = reach + 1 + reach // 2
        if (2 * further + 1) ** torus.dimension * nearest.size > _TERMS * (
            10 if rest is None else 1
        ):
            break
        reach, rest = further, tail(summand, torus, further)
    if rest is None:
        raise Unprovable(f"ball arithmetic cannot bound the far images of {brief(summand)}")
    shifts = itertools.product(range(-reach, reach + 1), repeat=torus.dimension)
    return functools.reduce(np.add, map(image, filter(any, shifts)), nearest) + rest


def tail(summand: sympy.Expr, torus: Torus, reach: int) -> Number | None:
    """The ball of `decay.tail`, with elementary functions from Arb."""
    with elementary.proved():
        found = decay.tail(summand, torus, reach)
    return None if found is None else arb(float(found.low)).union(arb(float(found.high)))


@exact_assembly(GridProblem)
def _on_its_grid(discretized: GridProblem) -> ExactProblem:
    return grid_problem(discretized.problem, discretized.form(PairEnergyForm).shape)
