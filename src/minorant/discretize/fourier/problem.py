"""A declared problem in Fourier modes."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable, brief
from minorant.core.findings import Findings
from minorant.core.registry import per_axis
from minorant.core.solution import FieldSolution, Part, Solution
from minorant.discretize import algebra
from minorant.discretize.base import Discretized
from minorant.discretize.fourier import rules, series
from minorant.forms.form import Form
from minorant.model.constraints import Constraint, Equality
from minorant.model.curves.functionals import Along
from minorant.model.declaration import Declaration
from minorant.model.domains import Torus
from minorant.model.expansion import expand
from minorant.model.functionals import Functional, Integral
from minorant.model.jets import Jet, jet, jets_in, with_jets

if TYPE_CHECKING:
    from minorant.discretize.fourier.method import Fourier

_SHOWN = {
    1: (360, 8),
    2: (64, 4),
    3: (16, 3),
}  # by dimension: least points, and points for each mode
_SITES = {1: (64, 8), 2: (8, 4), 3: (4, 3)}


@dataclass(frozen=True)
class Term:
    """`weight`, a function of position, times jets and the variables at some places in a point."""

    weight: sympy.Expr
    jets: tuple[Jet, ...]
    variables: tuple[int, ...]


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

    method: "Fourier"

    def __init__(self, problem: Declaration, method: "Fourier", program: Declaration) -> None:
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
        self._terms: dict[sympy.Expr, list[Term]] = {}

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

    def terms(self, expression: sympy.Expr) -> list[Term]:
        """An integrand, or an entry of a pointwise constraint, term by term."""
        if expression not in self._terms:
            if inner := expression.atoms(Functional):
                raise NotApplicable(
                    f"{brief(min(inner, key=str))} stands inside a pointwise expression",
                    algebra.NAME_FUNCTIONAL,
                    about=min(inner, key=str),
                )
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
        if not simple or len(constraint.entries) > 1:
            return False
        weights = (term.weight for term in self.terms(constraint.entries[0]))
        return all(rules.bandwidth(weight, self.torus) is not None for weight in weights)

    def require_quadratic(self) -> None:
        """Refuse higher degrees before any mode is multiplied out."""
        program = self.program
        local = [e for c in program.constraints if c.pointwise for e in c.entries]
        local += map(self.integrand, algebra.functionals_in(list(program.expressions())))
        degree = max((len(t.jets + t.variables) for e in local for t in self.terms(e)), default=0)
        if degree > 2:
            raise NotApplicable(f"the problem has degree {degree}, so it is not quadratic")

    def value(self, form: Form, point: Floats) -> float:
        variables = point[self.field_count : self.size]
        return algebra.objective_value(
            self.program, variables, functools.partial(self.measure, point)
        )

    def measure(self, point: Floats, functional: Functional) -> float:
        """A functional at a point, from the fields' values and not from the assembled terms."""
        total = 0.0
        for term in self.terms(self.integrand(functional)):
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
            limit = self.method.bound
            if limit is not None and np.abs(point[: self.field_count]).max() >= limit * (1 - 1e-6):
                warnings.append(
                    f"The candidate touches the limit {limit:g} on the coefficients, which is part "
                    "of the discretized problem. A larger limit may give a better value."
                )
        details = FourierDetails(self.field_count, series.waves(self.reach)[half], coefficients)
        return Findings((details,), tuple(warnings))
