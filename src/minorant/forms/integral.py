"""A polynomial integral functional as it was declared, together with a mesh for its candidates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.forms.form import Form
from minorant.forms.gradient import GradientForm
from minorant.forms.structured import StructuredProblem

#: Exact coefficients by exponents. The variables are the coordinates, then the fields, then each
#: field's derivatives axis by axis.
Polynomial = dict[tuple[int, ...], sympy.Expr]
Limits = tuple[Fraction | None, Fraction | None]


@dataclass(frozen=True)
class IntegralConstraint:
    """The integral of `integrand`, plus `offset`, is zero or else nonnegative."""

    integrand: Polynomial
    offset: sympy.Expr
    equality: bool


@dataclass(frozen=True, eq=False)
class Trace:
    """The mesh's boundary values along a side, linear between `knots`: (knots, fields).

    The declared values differ from them by at most `errors`: (segments, fields). The side of an
    interval has one segment, from 0 to 1.
    """

    knots: Floats
    values: Floats
    errors: Floats


@dataclass(frozen=True)
class Side:
    """The lower (end 0) or upper side across an axis. Without a trace the fields are free on it."""

    axis: int
    end: int
    trace: Trace | None


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegralForm(Form):
    """Both the declared problem and `mesh` are no lower than the problem that is written here.

    Points are those of `mesh`.
    """

    kind = "a polynomial integral of fields and their gradients"
    generalized = True

    dimension: int
    fields: int
    integrand: Polynomial
    offset: sympy.Expr
    box: tuple[tuple[sympy.Expr, sympy.Expr], ...]  #: the sides of the domain
    #: Of each variable. Those of the coordinates are rounded, and all others are rounded outward.
    limits: tuple[Limits, ...]
    constraints: tuple[Polynomial, ...]  #: nonnegative at every point, besides the limits
    integrals: tuple[IntegralConstraint, ...]
    sides: tuple[Side, ...]
    enclose_sides: Callable[[], tuple[Side, ...]]  #: `sides` afresh, for a proof
    remarks: tuple[str, ...]  #: on conditions that are left out here, or met at the nodes only
    mesh: GradientForm | StructuredProblem
    starts: Callable[[np.random.Generator], Iterator[Floats]]  #: for a local descent

    def value(self, point: Floats) -> float:
        return self.mesh.value(point)

    def feasible(self, point: Floats) -> bool:
        return self.mesh.feasible(point)

    def describe(self) -> str:
        return f"{self.kind}; candidates from {self.mesh.describe()}"
