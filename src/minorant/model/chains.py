"""The energy of a chain of particles: its mean, its neighbours, and potentials of parabolas."""

import hashlib
import math
import os
from fractions import Fraction
from typing import Any, Self

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, brief
from minorant.model.expressions import constant, fraction, positive_constant, scalar, sequence
from minorant.model.functionals import Functional
from minorant.model.tables import read_table
from minorant.model.unknowns import Chain
from minorant.model.vocabulary import word

_DECLARE = 'Declare one, as in "chain x with spacing 3/8".'


class PerParticle(Functional):
    """The mean of `energy` over the particles of a chain."""

    spelling = "per_particle"

    @property
    def energy(self) -> sympy.Expr:
        return self.args[0]


class Next(sympy.Function):
    """The position of the particle after a chain's typical one, or after another `Next`."""

    is_real = True

    def _sympystr(self, printer: Any) -> str:
        return f"next({printer.doprint(self.args[0])})"


class Wells(sympy.AtomicExpr):
    """The parabolas of one period, as the user listed them. One atom, however many they are."""

    __slots__ = ("_digest", "centres", "curvature", "heights")
    is_commutative = True

    def __new__(
        cls, curvature: sympy.Expr, centres: tuple[Fraction, ...], heights: tuple[Fraction, ...]
    ) -> Self:
        wells = super().__new__(cls)
        wells.curvature, wells.centres, wells.heights = curvature, centres, heights
        numbers = (fraction(curvature), *centres, *heights)
        text = " ".join(f"{n.numerator:x}/{n.denominator:x}" for n in numbers)
        wells._digest = hashlib.sha256(text.encode()).hexdigest()
        return wells

    def _hashable_content(self) -> tuple[str]:
        return (self._digest,)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.curvature, self.centres, self.heights

    def _sympystr(self, _printer: Any) -> str:
        return "..."

    def as_floats(self) -> tuple[float, Floats, Floats]:
        """The curvature, the centres in [0, 1], and the heights."""
        centres = np.array([centre % 1 for centre in self.centres], dtype=float)
        return float(self.curvature), centres, np.array(self.heights, dtype=float)

    def numeric(self) -> Self:
        return self


class Parabolas(sympy.Function):
    """`Parabolas(x, wells)`: the lowest of the parabolas and of their copies at whole distances."""

    is_real = True

    @classmethod
    def eval(cls, x: sympy.Expr, wells: Wells) -> sympy.Expr | None:
        return scalar(cls.numeric(float(x), wells)) if x.is_comparable else None

    @staticmethod
    def numeric(x: Any, wells: Wells) -> Any:
        return lowest_parabola(x, *wells.as_floats())

    def _sympystr(self, printer: Any) -> str:
        return f"parabolas({', '.join(map(printer.doprint, self.args))})"

    def _eval_evalf(self, _precision: int) -> None:
        return None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self.args[1].curvature * _Displacement(*self.args)


class _Displacement(sympy.Function):
    """Takes x and the wells, and gives x less the centre of the lowest parabola."""

    is_real = True

    @staticmethod
    def numeric(x: Any, wells: Wells) -> Any:
        return _in_lowest(x, *wells.as_floats())[0]

    def _eval_evalf(self, _precision: int) -> None:
        return None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One


def lowest_parabola(x: Any, curvature: float, centres: Floats, heights: Floats) -> Any:
    """The periodic potential at `x`, for centres in [0, 1] in any order."""
    displacements, levels = _in_lowest(x, curvature, centres, heights)
    return curvature / 2 * displacements**2 + levels


def _in_lowest(x: Any, curvature: float, centres: Floats, heights: Floats) -> tuple[Any, Any]:
    """How far `x` is from the centre of the lowest parabola there, and that parabola's height."""
    pieces: list[tuple[float, float, float]] = []  # where each begins, its centre and its height
    copies = (centres + np.arange(-1, 2)[:, None]).ravel()
    for centre, height in sorted(zip(copies.tolist(), heights.tolist() * 3, strict=True)):
        if pieces and centre == pieces[-1][1]:
            continue
        start = -math.inf
        while pieces:
            begun, before, level = pieces[-1]
            start = (centre + before) / 2 + (height - level) / curvature / (centre - before)
            if start > begun:
                break
            pieces.pop()
        pieces.append((start, centre, height))
    starts, middles, levels = np.array(pieces).T
    within = np.mod(x, 1.0)
    piece = np.searchsorted(starts, within, side="right") - 1
    return within - middles[piece], levels[piece]


@word
def per_particle(energy: Any) -> PerParticle:
    """The mean of an energy over the particles of a chain.

    Args:
        energy: An expression in a chain's typical particle and those after it.

    Returns:
        The energy per particle, to be minimized.

    Example:
        >>> x = mn.chain("x", spacing=0.5)
        >>> mn.per_particle((mn.next(x) - x) ** 2)
        per_particle((-x + next(x))**2)
    """
    density = scalar(energy, "the energy per particle")
    if density.free_symbols and not density.has(Chain):
        raise InputError(
            f"per_particle needs a chain, and there is none in {brief(density)}", _DECLARE
        )
    return PerParticle(density)


@word
def next(x: Any) -> sympy.Expr:
    """The next particle's position, or any expression in a chain moved on by one particle.

    Args:
        x: A chain, or an expression in one.

    Returns:
        The expression with each particle replaced by the one after it.

    Example:
        >>> x = mn.chain("x", spacing=0.5)
        >>> mn.next(2 * x)
        2*next(x)
    """
    expression = scalar(x, "the argument of next")
    if not (chains := expression.atoms(Chain)):
        raise InputError(f"next needs a chain, and there is none in {brief(expression)}", _DECLARE)
    return expression.xreplace({chain: Next(chain) for chain in chains})


@word
def parabolas(
    x: Any, curvature: Any, centres: Any = None, heights: Any = None, table: Any = None
) -> sympy.Expr:
    """The least of curvature/2 (x - centre - m)^2 + height, over the parabolas and all whole m.

    Args:
        x: The position, in periods of the potential.
        curvature: The second derivative of every parabola, a positive number.
        centres: The centre of each parabola, in any order and from any period.
        heights: The least value of each. They are 0 if left out.
        table: In place of the lists, a file with a column of centres and one of heights.

    Returns:
        A potential of period 1.

    Example:
        >>> mn.parabolas(0.75, curvature=2, centres=[0])
        1/16
    """
    kappa = positive_constant(curvature, "the curvature")
    if (table is None) == (centres is None) or (table is not None and heights is not None):
        raise InputError(
            "parabolas needs either lists of centres and heights or a table, and not both",
            'Write centres = [0, 0.3], heights = [0, 0.01] or table = "wells.csv".',
        )
    if table is not None:
        centres, heights = _columns(table)
    positions = _numbers(centres, "centres")
    levels = (Fraction(0),) * len(positions) if heights is None else _numbers(heights, "heights")
    if len(positions) != len(levels):
        raise InputError(
            f"centres and heights have unequal lengths, {len(positions)} and {len(levels)}",
            "Give one height for each centre.",
        )
    if not positions:
        raise InputError("the list of centres is empty", "Give at least one centre.")
    return Parabolas(scalar(x, "the argument of parabolas"), Wells(kappa, positions, levels))


def _numbers(values: Any, name: str) -> tuple[Fraction, ...]:
    if isinstance(values, str | os.PathLike):
        raise InputError(
            f"{name} must be a list, not a file",
            'For a file with centres and heights in two columns, write table = "wells.csv".',
        )
    return tuple(fraction(constant(n, f"each of the {name}")) for n in sequence(values, name))


def _columns(table: Any) -> tuple[Floats, Floats]:
    """Centres and heights, in that order unless the header names them in the other."""
    if not isinstance(table, str | os.PathLike):
        raise InputError(f"the table cannot be {brief(table)}", "Give a file's name in quotes.")
    read = read_table(table)
    first, second = read.values.T
    names = [name.lower() for name in read.header]
    swapped = len(names) == 2 and (names[0].startswith("height") or names[1].startswith("cent"))
    return (second, first) if swapped else (first, second)
