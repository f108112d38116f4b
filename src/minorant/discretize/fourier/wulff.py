"""The inverse Wulff problem (Sevcovic and Trnovska, arXiv:1402.5668), in Fourier modes.

The Wulff shape of a surface energy sigma has the area W = integral of (sigma^2 - sigma'^2) / 2.
The least ratio along(c, sigma)^2 / (4 W area(c)) belongs to the greatest W with along(c, sigma)
equal to length(c), sigma >= 0 and sigma + sigma'' >= 0. That is an ordinary quadratic problem,
so this module only spells the ratio out and interprets the result.

Over all sigma the optimum is known. Sorted by angle, the curve's tangent vectors bound a convex
body K, and along(c, sigma) is twice the mixed area of K and the Wulff shape. By Minkowski's
inequality W <= length^2 / (4 area(K)), with equality where the two are similar. Smooth
surface energies approach the support function of K, so this number gives both ends of an enclosure.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from flint import arb, ctx, fmpq

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import InputError, NotApplicable
from minorant.core.findings import Findings
from minorant.discretize.fourier import rules, series
from minorant.discretize.fourier.options import FourierOptions
from minorant.discretize.fourier.problem import FourierProblem
from minorant.forms import trigonometric
from minorant.forms.form import Form
from minorant.model.constraints import Constraint, Equality, Inequality
from minorant.model.curves.curve import Curve
from minorant.model.curves.functionals import Along, AnisoperimetricRatio, along, length
from minorant.model.declaration import Declaration
from minorant.model.domains import Torus
from minorant.model.expressions import fraction
from minorant.model.functionals import Integral
from minorant.model.jets import jet, with_jets
from minorant.model.unknowns import Field

if TYPE_CHECKING:
    import cvxpy

_DRAWN_POINTS = 2000
_ISOTROPIC = 1e-4
_BITS = 128
_ANGLE_ERROR = 2e-15  # by which sorting the angles as doubles may put two in the wrong order


@dataclass(frozen=True)
class CurveDetails:
    """`length_spectrum` has the real and imaginary part of c_k, and `outline` is for drawing."""

    length: float
    area: float
    isoperimetric_ratio: float
    length_spectrum: Floats
    outline: Floats


@dataclass(frozen=True)
class AnisotropyDetails:
    """Of the field named `surface_energy`. The ratio is None unless the Wulff area is positive."""

    surface_energy: str
    wulff_area: float
    anisoperimetric_ratio: float | None
    anisotropy_strength: float | None
    dominant_symmetry: int | None


def _wulff_integrand(sigma: Field) -> sympy.Expr:
    return (sigma**2 - sigma.diff(*sigma.args) ** 2) / 2


def _wulff_constraints(sigma: Field, curve: Curve) -> tuple[Constraint, ...]:
    """The scale, the convexity of the Wulff shape, and the sign."""
    scale = Equality((along(curve, sigma) - length(curve),))
    return scale, Inequality((sigma + sigma.diff(*sigma.args, 2),)), Inequality((sigma,))


def _proportion(first: sympy.Expr, second: sympy.Expr) -> Fraction:
    """The rational number that `second` is multiplied by to give `first`, or else 0."""
    own, other = (with_jets(e).as_coefficients_dict() for e in (first, second))
    ratios = {own[key] / other[key] for key in own} if set(own) == set(other) else set()
    return fraction(ratios.pop()) if len(ratios) == 1 else Fraction(0)


def _edges(curve: Curve) -> tuple[Any, Any]:
    """The vertices and the edges, as rationals: (count, 2)."""
    points = np.frompyfunc(lambda x: fmpq(*x.as_integer_ratio()), 1, 1)(curve.points)
    return points, np.roll(points, -1, axis=0) - points


def polar_tangents(curve: Curve) -> tuple[Any, Any]:
    """The lengths and the angles of the curve's tangent vectors, as arrays of balls."""
    _, edges = _edges(curve)
    tangents = edges if curve.rule == "edge" else (edges + np.roll(edges, 1, axis=0)) / 2
    with ctx.workprec(_BITS):
        polar = [(arb(x * x + y * y).sqrt(), arb.atan2(y, x)) for x, y in tangents if x or y]
    lengths, angles = np.array(polar, dtype=object).T
    return lengths, angles


def _ends(ball: Any) -> tuple[Fraction, Fraction]:
    (a, p), (b, q) = ball.lower().man_exp(), ball.upper().man_exp()
    return int(a) * Fraction(2) ** int(p), int(b) * Fraction(2) ** int(q)


def _rounded(number: Fraction, direction: int) -> float:
    """A double that is no lower (direction 1), or no higher (-1)."""
    return math.nextafter(float(number), direction * math.inf)


def _sorted_area(curve: Curve, turns: int) -> tuple[Fraction, Fraction]:
    """Numbers below and above the area of K, for surface energies with this symmetry.

    Such an energy cannot tell the tangents from their mean over the rotations, so K is made of
    `turns` copies of the tangents, rotated into one sector and divided by `turns`.
    """
    lengths, angles = polar_tangents(curve)
    with ctx.workprec(_BITS):
        sector = 2 * arb.pi() / turns
        angles = angles - sector * np.floor(angles.astype(float) / float(sector)).astype(object)
        order = np.argsort(angles.astype(float))
        sines, cosines = np.array([angle.sin_cos() for angle in angles[order]], dtype=object).T
        dx, dy = lengths[order] * cosines / turns, lengths[order] * sines / turns
        x, y = np.cumsum(dx), np.cumsum(dy)
        # The chords of the copies form a regular polygon, and a cap stands on each chord.
        area = turns * (x @ dy - y @ dx) / 2
        if turns > 2:
            area += turns * (x[-1] * x[-1] + y[-1] * y[-1]) / (4 * (sector / 2).tan())
        # Swapping two neighbouring tangents changes the area by their cross product.
        return _ends(area + arb(0, (_ANGLE_ERROR * lengths.sum() ** 2).abs_upper()))


class CurveProblem(FourierProblem):
    """A problem that measures something along a curve."""

    @functools.cached_property
    def exact_torus(self) -> Torus:
        """A period that is 2 pi / m to rounding, such as 2 * numpy.pi, is discretized as 2 pi / m.

        The tangent angle has that period. With any other, moving the Wulff shape would change its
        area by a rounding error of unknown sign, and no bound could be checked. Nothing is proved
        of a declared problem with such a period.
        """
        period = 2 * sympy.pi / rules.turns_of(self.torus)
        rounded = math.isclose(self.torus.periods[0], period, rel_tol=4 * EPSILON)
        return Torus((period,)) if rounded else self.torus

    @functools.cached_property
    def _functionals(self) -> list[Along]:
        return sorted(sympy.Tuple(*self.program.expressions()).atoms(Along), key=str)

    @functools.cached_property
    def _subject(self) -> tuple[Field, Curve] | None:
        """The surface energy and the curve, if there is just one such pair."""
        pairs = {
            (f.integrand, f.curve) for f in self._functionals if isinstance(f.integrand, Field)
        }
        return pairs.pop() if len(pairs) == 1 else None

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        found = super().examine(form, point, bound)
        curves = dict.fromkeys(functional.curve for functional in self._functionals)
        warnings = (*found.warnings, *(note for curve in curves for note in curve.warnings))
        if self._subject is None:
            return Findings(found.details, warnings)
        sigma, curve = self._subject
        details = [*found.details, self._curve_details(curve)]
        details += [] if point is None else [self._anisotropy(sigma, curve, point)]
        bound = self.minkowski_bound()
        return Findings(tuple(details), warnings, None if bound is None else self.declared(bound))

    def _curve_details(self, curve: Curve) -> CurveDetails:
        reach = rules.turns_of(self.torus) * self.reach[0]
        spectrum = series.analysed(np.abs(curve.tangents), [np.angle(curve.tangents)], [reach])
        return CurveDetails(
            curve.length,
            curve.area,
            curve.length**2 / (4 * np.pi * curve.area),
            np.column_stack([spectrum.real, spectrum.imag])[reach:] + 0.0,
            curve.points[:: -(-len(curve.points) // _DRAWN_POINTS)],
        )

    def wulff_area(self, sigma: Field, point: Floats) -> float:
        """By Parseval's identity."""
        waves = rules.turns_of(self.torus) * series.waves(self.reach)[:, 0]
        return float(np.pi * (1 - waves**2) @ np.abs(self.spectrum(point, jet(sigma))) ** 2)

    def _anisotropy(self, sigma: Field, curve: Curve, point: Floats) -> AnisotropyDetails:
        turns, area = rules.turns_of(self.torus), self.wulff_area(sigma, point)
        energy = self.measure(point, along(curve, sigma))
        real = point[self.start(jet(sigma)) :][: self.width].copy()
        if turns == 1:  # the first mode only moves the Wulff shape
            real[1:3] = 0
        extent = -sum(trigonometric.minima(sign * real)[1].min() for sign in (1, -1))
        strength = float(extent / (2 * real[0])) + 0.0 if real[0] > 0 else None
        symmetry = None
        if strength is not None and strength > _ISOTROPIC:
            symmetry = turns * (1 + int(np.argmax(np.hypot(real[1::2], real[2::2]))))
        ratio = energy**2 / (4 * area * curve.area) if area > 0 else None
        return AnisotropyDetails(sigma.name, area, ratio, strength, symmetry)

    @functools.cached_property
    def _optimum(self) -> tuple[Fraction, Fraction] | None:
        """Numbers below and above the form's optimum under the scale and convexity alone."""
        if self._subject is None or not (multiple := self._area_multiple(*self._subject)):
            return None
        curve = self._subject[1]
        low, high = _sorted_area(curve, rules.turns_of(self.torus))
        unit = multiple * fraction(length(curve)) ** 2 / 4
        return (unit / low, unit / high) if low > 0 else None

    def minkowski_bound(self, exactly: bool = False) -> float | None:
        """A bound on the form's objective over all surface energies, where the argument applies.

        With `exactly`, a period that is only near 2 pi over a whole number does not count.
        """
        if self._optimum is None or (exactly and not self._period_is_exact):
            return None
        return _rounded(self._optimum[0], -1)

    def minkowski_value(self) -> float:
        """A value of the declared objective that admissible surface energies reach or approach."""
        if self._optimum is None or self._subject is None or not self._period_is_exact:
            raise NotApplicable("it is not the inverse Wulff problem, whose optimum is known")
        scale, *inequalities = (c.entries[0] for c in _wulff_constraints(*self._subject))
        for constraint in self.program.constraints:
            factors = [_proportion(constraint.entries[0], e) for e in (scale, *inequalities)]
            is_inequality = isinstance(constraint, Inequality) and max(factors[1:]) > 0
            if len(constraint.entries) > 1 or not (factors[0] or is_inequality):
                raise NotApplicable(
                    "the best surface energy is known only under the constraints on its scale, "
                    "its sign and its convexity"
                )
        return _rounded(self._declared_exactly(self._optimum[1]), self.problem.sign)

    def _declared_exactly(self, number: Fraction) -> Fraction:
        return self.problem.sign * number

    @property
    def _period_is_exact(self) -> bool:
        return bool(self.torus.periods[0] * rules.turns_of(self.torus) == 2 * sympy.pi)

    def _area_multiple(self, sigma: Field, curve: Curve) -> Fraction | None:
        """The form's objective over the Wulff area, if it maximizes that among convex shapes."""
        program, turns = self.program, rules.turns_of(self.torus)
        factor, objective = program.objective.as_coeff_Mul()
        if not isinstance(objective, Integral):
            return None
        multiple = fraction(factor) * _proportion(objective.integrand, _wulff_integrand(sigma))
        scale, convexity, _ = _wulff_constraints(sigma, curve)
        scaled = any(
            isinstance(c, Equality) and _proportion(c.entries[0], scale.entries[0])
            for c in program.constraints
        )
        convex = any(
            len(c.entries) == 1 and _proportion(c.entries[0], convexity.entries[0]) > 0
            for c in program.constraints
        )
        multiple *= Fraction(program.sign, turns)
        return multiple if scaled and convex and multiple < 0 else None


class RatioProblem(CurveProblem):
    """The objective is slope * ratio + offset. The form's objective is minus the Wulff area."""

    def __init__(self, problem: Declaration, method: FourierOptions) -> None:
        self._ratio, self._slope, self._offset = _affine_in_ratio(problem)
        sigma, curve = self._ratio.field, self._ratio.curve
        turns = rules.turns_of(sigma.args[0].domain)
        program = dataclasses.replace(
            problem,
            sense="maximize",
            objective=Integral(turns * _wulff_integrand(sigma)),
            constraints=(*_wulff_constraints(sigma, curve), *problem.constraints),
        )
        super().__init__(problem, method, program)
        points, edges = _edges(curve)
        area = (points[:, 0] @ edges[:, 1] - points[:, 1] @ edges[:, 0]) / 2
        #: The ratio is this over the Wulff area.
        self._unit = fraction(length(curve)) ** 2 / (4 * Fraction(int(area.p), int(area.q)))

    @functools.cached_property
    def _subject(self) -> tuple[Field, Curve]:
        return self._ratio.field, self._ratio.curve

    def _area_multiple(self, sigma: Field, curve: Curve) -> Fraction:
        return Fraction(-1)

    def _declared_exactly(self, number: Fraction) -> Fraction:
        return self._slope * self._unit / -number + self._offset

    def declared(self, number: float) -> float:
        """Rounded towards a weaker bound."""
        if not number < -1e-200:
            return self.problem.sign * math.inf
        exact = self._offset if math.isinf(number) else self._declared_exactly(Fraction(number))
        return _rounded(exact, -self.problem.sign)

    def declared_program(self, program: "cvxpy.Problem") -> "cvxpy.Problem":
        import cvxpy as cp

        factor, offset = float(self._slope * self._unit), float(self._offset)
        objective = factor * cp.inv_pos(-program.objective.expr) + offset
        sense = cp.Minimize if self.problem.sign > 0 else cp.Maximize
        return cp.Problem(sense(objective), program.constraints)

    def value(self, form: Form, point: Floats, finer: int = 1) -> float:
        sigma, curve = self._subject
        area = self.wulff_area(sigma, point)
        energy = self.measure(point, along(curve, sigma), finer)
        ratio = energy**2 / (4 * area * curve.area) if area > 0 else math.inf
        return float(self._slope) * ratio + float(self._offset)


def _affine_in_ratio(problem: Declaration) -> tuple[AnisoperimetricRatio, Fraction, Fraction]:
    ratios = sympy.Tuple(*problem.expressions()).atoms(AnisoperimetricRatio)
    ratio = min(ratios, key=str)
    offset, rest = problem.objective.as_independent(ratio, as_Add=True)
    slope, rest = rest.as_independent(ratio, as_Add=False)
    elsewhere = any(entry.has(ratio) for c in problem.constraints for entry in c.entries)
    if len(ratios) > 1 or elsewhere or rest != ratio or not (slope.is_number and offset.is_number):
        raise InputError(
            "anisoperimetric_ratio can only be the objective, up to a factor and a constant",
            "For anything else, write the program out with along and integral.",
            about=ratio,
        )
    if not problem.sign * float(slope) > 0:
        raise InputError(
            "the anisoperimetric ratio has no greatest value", "Minimize it.", about=ratio
        )
    return ratio, fraction(slope), fraction(offset)
