"""A declared problem in Fourier modes."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable, brief
from minorant.core.findings import Findings
from minorant.core.registry import per_axis
from minorant.core.solution import FieldSolution, Part, Solution
from minorant.discretize import algebra
from minorant.discretize.base import Discretized
from minorant.discretize.fourier import convolution, rules, series
from minorant.discretize.fourier.convolution import Term as Term
from minorant.discretize.fourier.grids import Sampler, grid_steps
from minorant.discretize.fourier.options import FourierOptions
from minorant.discretize.starts import field_values, variable_values
from minorant.forms.form import Form
from minorant.forms.structured import Sums, Terms
from minorant.model.constraints import Constraint, Equality
from minorant.model.curves.functionals import Along
from minorant.model.declaration import Declaration
from minorant.model.domains import Torus
from minorant.model.expansion import expand
from minorant.model.functionals import Functional, Integral
from minorant.model.jets import Jet, jet, jets_in, with_jets, without_jets
from minorant.model.splitting import Splitter

# By dimension, along each axis: the least number of points, and the points for each mode.
_SHOWN = {1: (360, 8), 2: (64, 4), 3: (16, 3)}
_SITES = {1: (64, 8), 2: (8, 4), 3: (4, 3)}
_QUADRATURE = {1: (24, 8), 2: (12, 6), 3: (8, 4)}


@dataclass(frozen=True)
class FourierDetails:
    """Each field is the sum of c_k exp(i k . angle) over `wave_numbers` and their negatives.

    `fourier_coefficients` has, by field, the real and the imaginary part of each c_k.
    """

    degrees_of_freedom: int
    wave_numbers: Integers
    fourier_coefficients: dict[str, Floats] | None


class FourierProblem(Discretized):
    """A point holds the real coefficients, field by field, and then the variables.

    `program` is what is assembled: the problem, with any short form spelled out.
    """

    method: FourierOptions

    def __init__(self, problem: Declaration, method: FourierOptions, program: Declaration) -> None:
        super().__init__(problem, method)
        assert isinstance(problem.domain, Torus) and method.modes is not None
        self.program, self.torus = program, problem.domain
        self.modes = np.array(per_axis(method.modes, self.torus.dimension, "modes"))
        self.reach = tuple(int(count) - 1 for count in self.modes)
        self.width = series.count(self.reach)
        self.field_count = self.width * len(problem.fields)
        self.size = self.field_count + len(problem.variables)
        least, each = _SITES[self.torus.dimension]
        #: The points along each axis at which a constraint that is not `exact` is enforced.
        self.sites = np.maximum(least, each * self.modes)
        least, each = _QUADRATURE[self.torus.dimension]
        #: The points along each axis of the trapezoidal rule for terms that are not polynomial.
        self.quadrature_points = np.maximum(least, each * self.modes)
        self._terms: dict[sympy.Expr, list[Term]] = {}

    @functools.cached_property
    def sampler(self) -> Sampler:
        """Made on first use, so that too many modes are refused before any array is."""
        return Sampler(self.problem, self.torus, self.reach)

    @property
    def exact_torus(self) -> Torus:
        """The torus whose periods scale the derivatives and integrals of polynomial terms."""
        return self.torus

    def describe(self) -> str:
        modes = " by ".join(map(str, self.modes))
        return f"{modes} modes, {self.field_count:,} real coefficients"

    def start(self, symbol: Jet) -> int:
        """Where the coefficients of a jet's field begin in a point."""
        return self.width * self.problem.fields.index(symbol.field)

    def symbol(self, derivative: Jet) -> Floats:
        """What a derivative multiplies each wave by, as a spectrum."""
        frequencies = series.waves(self.reach) * [
            float(2 * sympy.pi / T) for T in self.torus.periods
        ]
        factors = (frequencies**derivative.orders).prod(axis=1) * (1, 1j, -1, -1j)[
            derivative.order % 4
        ]
        return factors.reshape(2 * self.modes - 1)

    def spectrum(self, point: Floats, derivative: Jet) -> Floats:
        start = self.start(derivative)
        own = series.spectrum_of(point[start : start + self.width], self.reach)
        return own * self.symbol(derivative)

    def split(self, expression: sympy.Expr) -> tuple[sympy.Expr, list[sympy.Expr]]:
        """The part that is polynomial in the unknowns, and the other terms in jets."""
        if inner := expression.atoms(Functional):
            raise NotApplicable(
                f"{brief(min(inner, key=str))} stands inside a pointwise expression",
                algebra.NAME_FUNCTIONAL,
                about=min(inner, key=str),
            )
        plain = with_jets(expression)
        polynomial, others = Splitter([*jets_in(plain), *self.problem.variables]).split(plain)
        return without_jets(sympy.Add(*polynomial)) if others else expression, others

    def functional(self, functional: Functional) -> Sums:
        """One row that holds a functional's terms."""
        if (found := algebra.registered_terms(self, functional)) is not None:
            return found
        polynomial, others = self.split(self.integrand(functional))
        terms = tuple(self.sampled(functional, other) for other in others)
        return Sums(convolution.integral(self, functional, polynomial), terms)

    def sampled(self, functional: Functional, expression: sympy.Expr, finer: int = 1) -> Terms:
        """The quadrature sum for one of the terms of an integrand that are not polynomial."""
        if isinstance(functional, Along):
            return self.sampler.along(expression, functional.curve)
        return self.sampler.on_grid(expression, finer * self.quadrature_points)

    def terms(self, expression: sympy.Expr) -> list[Term]:
        """A polynomial integrand, or entry of a pointwise constraint, term by term."""
        if expression not in self._terms:
            self.split(expression)  # which refuses a functional inside it
            plain = with_jets(expression)
            jets = jets_in(plain)
            self._terms[expression] = [
                Term(
                    weight,
                    tuple(jets[k] for k in monomial if k < len(jets)),
                    tuple(self.field_count + k - len(jets) for k in monomial if k >= len(jets)),
                )
                for monomial, weight in expand(plain, [*jets, *self.problem.variables]).items()
            ]
        return self._terms[expression]

    def integrand(self, functional: Functional) -> sympy.Expr:
        if not isinstance(functional, Integral | Along):
            raise NotApplicable(f"fourier cannot discretize {brief(functional)}", about=functional)
        return functional.integrand

    def rule(self, functional: Functional, weight: sympy.Expr, reach: Integers) -> rules.Rule:
        if isinstance(functional, Along):
            return rules.along_curve(weight, self.torus, functional.curve)
        return rules.over_torus(weight, self.torus, reach)

    def exact(self, constraint: Constraint) -> bool:
        """Whether a pointwise constraint is imposed at every point, and not only on a grid."""
        simple = isinstance(constraint, Equality) or self.torus.dimension == 1
        if not simple or len(constraint.entries) > 1 or self.split(constraint.entries[0])[1]:
            return False
        weights = (term.weight for term in self.terms(constraint.entries[0]))
        return all(rules.bandwidth(weight, self.torus) is not None for weight in weights)

    def require_quadratic(self) -> None:
        """Refuse higher degrees before any mode is multiplied out."""
        program = self.program
        local = [e for c in program.constraints if c.pointwise for e in c.entries]
        functionals = algebra.functionals_in(list(program.expressions()))
        local += [f.integrand for f in functionals if isinstance(f, Integral | Along)]
        degree = max((len(t.jets + t.variables) for e in local for t in self.terms(e)), default=0)
        if degree > 2:
            raise NotApplicable(f"the problem has degree {degree}, so it is not quadratic")

    def value(self, form: Form, point: Floats, finer: int = 1) -> float:
        measure = functools.partial(self.measure, point, finer=finer)
        return algebra.objective_value(self.program, point[self.field_count : self.size], measure)

    def interpolated(self, values: Mapping[str, Any]) -> Floats:
        counts, parts = 4 * self.modes, []
        points = grid_steps(counts) / counts * rules.periods_of(self.torus)
        for field in self.problem.fields:
            sampled = field_values(values.get(field.name, 0), self.torus.coordinates, points)
            masses = sampled.reshape(counts) / len(points)
            spectrum = series.analysed(masses, rules.equal_angles(counts), self.reach)
            mean, later = np.split(spectrum.ravel()[self.width // 2 :], [1])
            parts += [mean.real, np.column_stack([2 * later.real, -2 * later.imag]).ravel()]
        return np.concatenate([*parts, variable_values(self.problem, values)])

    def measure(self, point: Floats, functional: Functional, finer: int = 1) -> float:
        """A functional at a point, from the fields' values and not from the assembled terms.

        The trapezoidal rule takes `finer` times as many points along each axis.
        """
        point = point[: self.size]
        if (found := algebra.registered_terms(self, functional)) is not None:
            return float(found.values(point)[0])
        polynomial, others = self.split(self.integrand(functional))
        sampled = (self.sampled(functional, other, finer) for other in others)
        total = float(Sums.of(self.size, 1, sampled).values(point)[0]) if others else 0.0
        for term in self.terms(polynomial):
            rule = self.rule(functional, term.weight, len(term.jets) * np.array(self.reach))
            values = rule.masses * point[list(term.variables)].prod()
            for own in set(term.jets):
                values = values * series.on_grid(
                    self.spectrum(point, own), rule.axes
                ) ** term.jets.count(own)
            total += float(values.sum())
        return total

    def lift(self, point: Floats) -> Solution:
        periods = rules.periods_of(self.torus)
        least, each = _SHOWN[self.torus.dimension]
        shares = [np.linspace(0, 1, count + 1) for count in np.maximum(least, each * self.modes)]
        points = np.stack(np.meshgrid(*shares, indexing="ij"), axis=-1).reshape(-1, len(periods))
        solution: dict[str, Part] = {}
        for field in self.problem.fields:
            spectrum = self.spectrum(point, jet(field))
            values = series.on_grid(spectrum, [2 * np.pi * share for share in shares]).ravel()
            anywhere = functools.partial(series.at_points, spectrum, periods)
            solution[field.name] = FieldSolution(points * periods, values, interpolant=anywhere)
        numbers = zip(self.problem.variables, point[self.field_count :], strict=False)
        return solution | {variable.name: float(number) for variable, number in numbers}

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        warnings, coefficients, half = [], None, slice(self.width // 2, None)
        if not all(self.exact(c) for c in self.program.constraints if c.pointwise):
            warnings.append(
                f"A pointwise constraint is enforced at {' by '.join(map(str, self.sites))} "
                "equally spaced points only. The candidate may break it between them."
            )
        if point is not None:
            spectra = {
                u.name: self.spectrum(point, jet(u)).ravel()[half] for u in self.problem.fields
            }
            coefficients = {
                name: np.column_stack([c.real, c.imag]) + 0.0 for name, c in spectra.items()
            }
            warnings += self._quadrature_warnings(form, point)
            limit = self.method.bound
            if limit is not None and np.abs(point[: self.field_count]).max() >= limit * (1 - 1e-6):
                warnings.append(
                    f"The candidate touches the limit {limit:g} on the coefficients, which is part "
                    "of the discretized problem. A larger limit may give a better value."
                )
        details = FourierDetails(self.field_count, series.waves(self.reach)[half], coefficients)
        return Findings((details,), tuple(warnings))

    def _quadrature_warnings(self, form: Form, point: Floats) -> list[str]:
        functionals = algebra.functionals_in([self.program.objective])
        if not any(self.split(f.integrand)[1] for f in functionals if isinstance(f, Integral)):
            return []
        value, finer = (FourierProblem.value(self, form, point, k) for k in (1, 3))
        if abs(finer - value) <= 1e-5 * abs(value):
            return []
        return [
            f"A finer quadrature gives {finer:.9g} for the value {value:.9g}. The integrand jumps "
            "or varies quickly between the points of the trapezoidal rule. Use more modes."
        ]
