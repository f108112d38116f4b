"""A polynomial form from SymPy expressions, for discretizations that work symbolically."""

from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from minorant.discretize.variables import Exact
from minorant.forms.polynomial import PolynomialForm
from minorant.model.constraints import constraints_of
from minorant.model.declaration import Declaration
from minorant.model.expressions import scalar
from minorant.model.unknowns import variable


def polynomial_form(
    objective: Any, unknowns: Sequence[sympy.Symbol], subject_to: Iterable[Any] = ()
) -> PolynomialForm:
    """The polynomial form of a problem that is given by SymPy expressions.

    Args:
        objective: The polynomial to minimize.
        unknowns: Its symbols. A point of the form holds them in this order.
        subject_to: Polynomial relations, or `psd(...)`.

    Returns:
        The form, which a discretization can pass on as its `native` one.

    Example:
        >>> from minorant.extend import polynomial_form
        >>> a = mn.variable("a")
        >>> polynomial_form(a**4 - a, [a], [a >= 0]).degree
        4
    """
    # A problem's variables are ordered by name, with x2 before x10.
    renamed = {symbol: variable(f"x{number}") for number, symbol in enumerate(unknowns)}
    relations = [
        type(constraint)(tuple(entry.xreplace(renamed) for entry in constraint.entries))
        for relation in subject_to
        for constraint in constraints_of(relation)
    ]
    energy = scalar(objective, "the objective").xreplace(renamed)
    problem = Declaration.of("minimize", energy, relations, declared=renamed.values())
    return Exact().discretize(problem).form(PolynomialForm)
