"""The inverse Wulff problem (Sevcovic and Trnovska), on top of Fourier modes.

The Wulff shape of a surface energy sigma has the area W = integral of (sigma^2 - sigma'^2) / 2.
The least ratio along(c, sigma)^2 / (4 W area(c)) belongs to the greatest W with along(c, sigma)
equal to length(c), sigma >= 0 and sigma + sigma'' >= 0. That is an ordinary quadratic problem,
so this module only spells the ratio out and interprets the result.

Over all sigma the optimum is known. Sorted by angle, the curve's tangent vectors bound a convex
body K, and along(c, sigma) is twice the mixed area of K and the Wulff shape. By Minkowski's
inequality W <= length^2 / (4 area(K)), with equality where the two are similar.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import InputError
from minorant.core.findings import Findings
from minorant.discretize.fourier import rules, series
from minorant.discretize.fourier.problem import FourierProblem
from minorant.forms import trigonometric
from minorant.forms.form import Form
from minorant.model.constraints import Constraint, Equality, Inequality
from minorant.model.curves.curve import Curve, area_within
from minorant.model.curves.functionals import Along, AnisoperimetricRatio, along, length
from minorant.model.declaration import Declaration
from minorant.model.functionals import Integral
from minorant.model.jets import jet, with_jets
from minorant.model.unknowns import Field

if TYPE_CHECKING:
    import cvxpy

    from minorant.discretize.fourier.method import Fourier

_DRAWN_POINTS = 2000
_ISOTROPIC = 1e-4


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


def _proportion(first: sympy.Expr, second: sympy.Expr) -> float:
    """The number that `second` is multiplied by to give `first`, or NaN."""
    own, other = (with_jets(e).as_coefficients_dict() for e in (first, second))
    ratios = {own[key] / other[key] for key in own} if set(own) == set(other) else set()
    return float(ratios.pop()) if len(ratios) == 1 else math.nan


class CurveProblem(FourierProblem):
    """A problem that measures something along a curve."""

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
        return Findings(tuple(details), warnings, self._continuum_bound(sigma, curve))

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

    def _continuum_bound(self, sigma: Field, curve: Curve) -> float | None:
        """Minkowski's bound, where it applies."""
        multiple = self._area_multiple(sigma, curve)
        greatest = _greatest_wulff_area(curve, rules.turns_of(self.torus))
        return self.declared(multiple * greatest) if multiple and greatest < math.inf else None

    def _area_multiple(self, sigma: Field, curve: Curve) -> float | None:
        """The form's objective over the Wulff area, if it maximizes that among convex shapes."""
        program, turns = self.program, rules.turns_of(self.torus)
        factor, objective = program.objective.as_coeff_Mul()
        if not isinstance(objective, Integral):
            return None
        multiple = float(factor) * _proportion(objective.integrand, _wulff_integrand(sigma)) / turns
        scale, convexity, _ = _wulff_constraints(sigma, curve)
        scaled = any(
            isinstance(c, Equality) and abs(_proportion(c.entries[0], scale.entries[0])) > 0
            for c in program.constraints
        )
        convex = any(
            len(c.entries) == 1 and _proportion(c.entries[0], convexity.entries[0]) > 0
            for c in program.constraints
        )
        multiple *= program.sign
        return multiple if scaled and convex and multiple < 0 else None


def _greatest_wulff_area(curve: Curve, turns: int) -> float:
    """An upper bound, rounding included, for any surface energy with this symmetry."""
    # Such an energy cannot tell the tangents from their mean over the rotations.
    sector = 2 * np.pi / turns
    angles = np.angle(curve.tangents) % sector
    order = np.argsort(angles)
    first = np.abs(curve.tangents)[order] / turns * np.exp(1j * angles[order])
    edges = np.outer(np.exp(1j * sector * np.arange(turns)), first).ravel()
    body = area_within(edges) - 2 * (len(edges) + 16) * EPSILON * curve.length**2
    return curve.length**2 / (4 * body) if body > 0 else math.inf


class RatioProblem(CurveProblem):
    """The objective is slope * ratio + offset. The form's objective is minus the Wulff area."""

    def __init__(self, problem: Declaration, method: "Fourier") -> None:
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
        self._unit = curve.length**2 / (4 * curve.area)  # the ratio is this over the Wulff area
        self._rounding = 2 * (len(curve.points) + 16) * EPSILON * self._unit

    @functools.cached_property
    def _subject(self) -> tuple[Field, Curve]:
        return self._ratio.field, self._ratio.curve

    def _area_multiple(self, sigma: Field, curve: Curve) -> float:
        return -1.0

    def declared(self, number: float) -> float:
        """Rounded towards a weaker bound, by as much as the curve's area may be in doubt."""
        ratio = self._unit / -number * (1 - self._rounding) if number < 0 else math.inf
        return self._slope * ratio + self._offset

    def declared_program(self, program: "cvxpy.Problem") -> "cvxpy.Problem":
        import cvxpy as cp

        objective = self._slope * self._unit * cp.inv_pos(-program.objective.expr) + self._offset
        sense = cp.Minimize if self.problem.sign > 0 else cp.Maximize
        return cp.Problem(sense(objective), program.constraints)

    def value(self, form: Form, point: Floats) -> float:
        sigma, curve = self._subject
        area, energy = self.wulff_area(sigma, point), self.measure(point, along(curve, sigma))
        ratio = energy**2 / (4 * area * curve.area) if area > 0 else math.inf
        return self._slope * ratio + self._offset


def _affine_in_ratio(problem: Declaration) -> tuple[AnisoperimetricRatio, float, float]:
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
    return ratio, float(slope), float(offset)
