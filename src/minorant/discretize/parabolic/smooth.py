"""Parabolas below a smooth periodic potential V.

Let K >= V'' and take N nodes a distance h apart in each period. Through the values at each two
neighbouring nodes passes a parabola of curvature K. As K x^2/2 - V is convex, its chords lie above
it, so the lowest parabola V_N is that one between those nodes, and

    V - (K - min V'') h^2/8  <=  V_N  <=  V.

The ground-state energies obey the same inequalities. K and the values are enclosed in ball
arithmetic, since a sampled maximum would not make V_N a minorant. Stored certificates are for the
parabolas of exactly this K. So its enclosure must never change, and has its own small walker.
"""

import functools
import heapq
import math
import operator
from fractions import Fraction
from typing import Any

import sympy
from flint import arb, ctx

from minorant.core import limits
from minorant.core.errors import NotApplicable, brief
from minorant.discretize.parabolic.potential import Potential, affine
from minorant.model.expressions import fraction
from minorant.model.unknowns import Chain

_WAVES = (sympy.sin, sympy.cos, sympy.tan, sympy.cot)
_ANALYTIC = (*_WAVES, sympy.exp, sympy.log, sympy.sinh, sympy.cosh, sympy.tanh)
_HALVINGS, _SLACK = 2000, 1e-3
_PHASE = sympy.Dummy("y", real=True)
_BITS, _HUGE = 128, 1e150
_SMOOTH = "Write it with sin and cos of multiples of x, inside smooth functions."


def period_of(potential: sympy.Expr, chain: Chain) -> sympy.Expr:
    """A period, for a potential that depends on x only through commensurate waves."""
    lines = {wave: affine(wave.args[0], chain) for wave in potential.atoms(*_WAVES)}
    rates = {wave: abs(line[0]) for wave, line in lines.items() if line}
    if potential.xreplace({wave: sympy.Dummy() for wave in rates}).has(chain):
        raise NotApplicable(
            f"the potential {brief(potential)} is neither parabolas(...) nor visibly periodic",
            _SMOOTH,
        )
    slowest = min(rates.values(), key=float)
    ratios = [sympy.cancel(rate / slowest) for rate in rates.values()]
    if not all(ratio.is_Rational for ratio in ratios):
        raise NotApplicable(
            f"the waves in {brief(potential)} have no common period",
            "Make their wave numbers rational multiples of each other.",
        )
    period = 2 * sympy.pi * math.lcm(*(ratio.q for ratio in ratios)) / slowest
    # An even power of a wave repeats twice as often.
    halved = {
        wave: wave.func(sympy.expand_mul(wave.args[0]) + sympy.expand_mul(rate * period / 2))
        for wave, rate in rates.items()
    }
    return period / 2 if potential.xreplace(halved) == potential else period


def parabolas_below(potential: sympy.Expr, chain: Chain, pieces: int) -> Potential:
    period, y = period_of(potential, chain), _PHASE
    scaled = potential.xreplace({chain: period * y})
    with ctx.workprec(_BITS):
        try:
            least, most = _curvatures(scaled, y)
        except ArithmeticError as error:
            raise NotApplicable(
                f"cannot bound the second derivative of {brief(potential)}: {error}", _SMOOTH
            ) from None
        # Lower ends keep the parabolas below; they differ from the values by far less than an ulp.
        balls = [_enclose(scaled, {y: arb(node) / pieces}) for node in range(pieces)]
        values = [_exact(ball.lower()) for ball in balls]
        widest = max(_exact(ball.rad()) for ball in balls)
    if not most > 0:
        raise NotApplicable(f"the potential {brief(potential)} is constant", _SMOOTH)
    step, centres, heights = Fraction(1, pieces), [], []
    for node, (left, right) in enumerate(zip(values, values[1:] + values[:1], strict=True)):
        distance = step / 2 - (right - left) / (most * step)
        centres.append(node * step + distance)
        heights.append(left - most * distance**2 / 2)
    loss = math.nextafter(float((most - least) * step**2 / 8 + 2 * widest), math.inf)
    return Potential(period, most, tuple(centres), tuple(heights), loss)


@functools.lru_cache(maxsize=8)
def _curvatures(potential: sympy.Expr, y: sympy.Symbol) -> tuple[Fraction, Fraction]:
    """Numbers below and above the second derivative on [0, 1], where all must be analytic."""
    _enclose(potential, {y: arb(0)})  # refuses a kink before SymPy differentiates it
    derivative = potential
    for _ in range(2):
        if sum(1 for _ in sympy.preorder_traversal(derivative)) > limits.DIFFERENTIATED_NODES:
            raise ArithmeticError("it is too large to expand")
        derivative = derivative.diff(y)
    return -_ceiling(-derivative, potential, y), _ceiling(derivative, potential, y)


def _ceiling(function: sympy.Expr, potential: sympy.Expr, y: sympy.Symbol) -> Fraction:
    """A number above a function on [0, 1]: halve the cell that limits it until it is close."""

    def cell(middle: float, radius: float) -> tuple[Fraction | float, float, float]:
        known = {y: arb(middle, radius)}
        ball = _enclose(function, known)
        regular = abs(ball) < _HUGE and abs(_enclose(potential, known)) < _HUGE
        return -_exact(ball.upper()) if regular else -math.inf, radius, middle

    cells = [cell(0.5, 0.5)]
    for _ in range(_HALVINGS):
        top, radius, middle = cells[0]
        attained = float(cell(middle, 0.0)[0])
        if radius < 2**-40 or (top > -math.inf and attained - top <= _SLACK * abs(attained)):
            break
        heapq.heapreplace(cells, cell(middle - radius / 2, radius / 2))
        heapq.heappush(cells, cell(middle + radius / 2, radius / 2))
    if cells[0][0] == -math.inf:
        raise ArithmeticError("it is singular or too large somewhere")
    return -Fraction(cells[0][0])


def _enclose(node: sympy.Expr, known: dict[sympy.Expr, Any]) -> Any:
    """A ball that holds every value, and is finite only where the expression is analytic."""
    if node in known:
        return known[node]
    if node.is_Rational:
        ball = arb(node.p) / node.q
    elif node is sympy.pi:
        ball = arb.pi()
    elif node.is_Add or node.is_Mul:
        parts = (_enclose(part, known) for part in node.args)
        ball = functools.reduce(operator.add if node.is_Add else operator.mul, parts)
    elif node.is_Pow and node.exp.is_Integer:
        ball = _power(_enclose(node.base, known), abs(int(node.exp)))
        ball = ball if node.exp > 0 else 1 / ball
    elif node.is_Pow:
        ball = (_enclose(node.base, known).log() * _enclose(node.exp, known)).exp()
    elif isinstance(node, _ANALYTIC):
        inner = _enclose(node.args[0], known)
        ball = getattr(inner, type(node).__name__)() if inner.is_finite() else inner
    elif node.is_number:
        near = fraction(node)
        ball = arb(near.numerator) / near.denominator * arb(1, 1e-50)
    else:
        raise ArithmeticError(f"{type(node).__name__.lower()} is not smooth")
    known[node] = ball
    return ball


def _power(base: Any, exponent: int) -> Any:
    """By squaring, since the library's power is undefined on a ball around zero."""
    if exponent == 1:
        return base
    root = _power(base, exponent // 2)
    return root * root * base if exponent % 2 else root * root


def _exact(point: Any) -> Fraction:
    """A ball without radius as a fraction, to within far less than the smallest float."""
    mantissa, exponent = map(int, point.man_exp())
    return mantissa * Fraction(2) ** max(exponent, -2000)
