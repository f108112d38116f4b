"""Pairwise interaction energies of probability measures, particles and fields."""

from typing import Any

import sympy

from minorant.core.errors import InputError, brief
from minorant.model.domains import Coordinate, Torus
from minorant.model.expressions import scalar
from minorant.model.functionals import Functional
from minorant.model.particles import Particles
from minorant.model.unknowns import Field, Measure, unknowns_in
from minorant.model.vocabulary import word


class Interaction(Functional):
    """Half the double integral of `potential`, at the displacement, against two `sources`.

    For particles it is the sum over the pairs of distinct ones.
    """

    spelling = "interaction"

    @property
    def potential(self) -> sympy.Expr:
        return self.args[-1]

    @property
    def sources(self) -> tuple[sympy.Expr, sympy.Expr]:
        """The displacement is the first one's point less the second one's."""
        return self.args[0], self.args[-2]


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
def interaction(rho: Any, W: Any, cross: Any = None) -> Interaction:
    """The pair energy of a measure, of two measures, of particles or of a field.

    `interaction(rho, W)` is half the double integral of W(x - y) against a measure or a field, and
    for particles the sum of W(p_i - p_j) over i < j. `interaction(rho, mu, W)` is half the double
    integral with x drawn from rho and y from mu. On a torus each coordinate in W runs over
    [-T/2, T/2].

    Args:
        rho: A measure, particles or a field.
        W: The potential, in the domain's coordinates; or the second measure, if a third follows.
        cross: The potential between two measures.

    Returns:
        The energy, for use in an objective.

    Example:
        >>> line = mn.space(1)
        >>> (x,) = line.coordinates
        >>> mn.interaction(mn.measure("rho", line), x**2)
        interaction(rho, x**2)
    """
    if cross is not None:
        for source in (rho, W):
            if not isinstance(source, Measure) or isinstance(source, Particles):
                raise InputError(
                    f"{brief(source)} is not a measure",
                    'Declare two with "measure rho, mu", and write interaction(rho, mu, W).',
                )
        return Interaction(*dict.fromkeys((rho, W)), _potential(cross))
    if not isinstance(rho, Measure | Field):
        raise InputError(
            f"{brief(rho)} is not a measure, a set of particles or a field",
            'Declare one, as with "measure rho", and write interaction(rho, W).',
        )
    return Interaction(rho, _potential(W))


@word
def periodize(W: Any) -> sympy.Expr:
    """The sum of a decaying potential over its periodic images.

    Args:
        W: A function of the coordinates of a torus, which falls faster than 1/r^d.

    Returns:
        The periodic potential, for use in `interaction`.

    Example:
        >>> (x,) = mn.torus(1).coordinates
        >>> mn.periodize(1 / (1 + x**2))
        periodize(1/(x**2 + 1))
    """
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
