"""The structured problem: what every discretization of fields and variables gives.

Minimize f(x) subject to h(x) = 0, G(x) semidefinite, and a box. Each function is a sum of terms
that are kept unsummed, and a term is any expression in a few linear forms of x. This is the group
partially separable structure of Conn, Gould and Toint's LANCELOT. Like terms, such as one
integrand at every quadrature point of every cell, are held together as arrays.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import sympy

from minorant.core.arrays import Floats, Integers
from minorant.forms.form import Form
from minorant.numerics.polynomials import Polynomials

Region = Literal["cell", "facet", "point", "index", "pair"]


@dataclass(frozen=True, eq=False)
class LinearForm:
    """At site s of region r: the sum over k of slopes[r, s, k] * x[unknowns[r, columns[k]]].

    `unknowns` is that of the `Terms`. The exact slopes lie within `radii` of these.
    """

    columns: Integers
    slopes: Floats
    radii: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Terms:
    """One expression at each site of each region. `weights[r, s]` times it adds to `rows[r, s]`.

    The symbols of the expression are the keys of `arguments` and of `data`. `unknowns` is
    (regions, local), and -1 there stands for the constant 1. `data` holds what is known at each
    site, such as the position, the normal or an index. Arrays broadcast to (regions, sites).
    """

    expression: sympy.Expr
    region: Region
    unknowns: Integers
    arguments: Mapping[sympy.Basic, LinearForm]
    data: Mapping[sympy.Basic, Floats]
    weights: Floats
    rows: Integers


@dataclass(frozen=True, eq=False)
class Sums:
    """Functions of x, one for each row: a part that is expanded already, plus unsummed terms."""

    expanded: Polynomials
    terms: tuple[Terms, ...] = ()


@dataclass(frozen=True, eq=False)
class MatrixSums:
    """Symmetric matrices of one side that must be semidefinite, each in full and by rows."""

    side: int
    entries: Sums


@dataclass(frozen=True, eq=False)
class StructuredProblem(Form):
    """`elements` and `kinds` are as in `PolynomialForm`.

    `limitable` counts the leading unknowns on which the compiler may choose a limit: the degrees
    of freedom of fields, unless the user gave one or forbade it.
    """

    kind = "a structured problem"

    objective: Sums
    equalities: Sums
    inequalities: tuple[MatrixSums, ...]
    lower: Floats
    upper: Floats
    elements: Integers | None = None
    kinds: Integers | None = None
    limitable: int = 0
