"""Pairwise interaction energies of a probability measure on a torus."""

from typing import Any

import sympy

from minorant.core.errors import InputError, brief
from minorant.model.domains import Coordinate, Torus
from minorant.model.expressions import scalar
from minorant.model.functionals import Functional
from minorant.model.unknowns import Measure, unknowns_in
from minorant.model.vocabulary import word


class Interaction(Functional):
    """Half the double integral of `potential`, at the displacement, against the measure."""

    spelling = "interaction"

    @property
    def potential(self) -> sympy.Expr:
        return self.args[1]


class Periodized(sympy.Function):
    """The sum of `summand` over all shifts of the coordinates by whole periods."""

    is_real = True

    @property
    def summand(self) -> sympy.Expr:
        return self.args[0]

    def _sympystr(self, printer: Any) -> str:
        return f"periodize({printer.doprint(self.summand)})"

    def _eval_evalf(self, _precision: int) -> None:
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        raise InputError(f"cannot differentiate {brief(self)}", "Differentiate inside it.")


def _potential(value: Any) -> sympy.Expr:
    potential = scalar(value, "the potential")
    if unknowns_in(potential) or potential.has(Functional):
        raise InputError(
            f"the potential {brief(potential)} depends on an unknown",
            "Write it with the coordinates and parameters alone.",
        )
    return potential


@word
def interaction(rho: Any, W: Any) -> Interaction:
    """Half the double integral of W(displacement). Each coordinate runs over [-T/2, T/2]."""
    if not isinstance(rho, Measure):
        raise InputError(
            f"{brief(rho)} is not a measure",
            'Declare one with "measure rho", and write interaction(rho, W).',
        )
    if not isinstance(rho.domain, Torus):
        raise InputError(
            f"interaction needs a torus, but {rho} lives on {brief(rho.domain)}",
            "Use torus(T), with a period well above the range of the potential.",
        )
    return Interaction(rho, _potential(W))


@word
def periodize(W: Any) -> sympy.Expr:
    """The sum of a decaying potential over its periodic images."""
    summand = _potential(W)
    if summand == 0:
        return summand
    coordinates = summand.atoms(Coordinate)
    if not coordinates or summand.has(Periodized):
        raise InputError(
            f"{brief(summand)} does not decay, so it cannot be periodized",
            "Leave periodize out: it is periodic already.",
        )
    if not all(isinstance(coordinate.domain, Torus) for coordinate in coordinates):
        raise InputError("periodize needs the coordinates of a torus", "Use torus(T, ...).")
    return Periodized(summand)
