"""Domains and their coordinates."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import sympy

from minorant.core.errors import InputError
from minorant.model.expressions import constant, positive_constant
from minorant.model.symbols import Tagged
from minorant.model.vocabulary import word


class Coordinate(Tagged):
    """One coordinate of a domain."""

    @property
    def domain(self) -> "Domain":
        return self.tag[0]

    @property
    def axis(self) -> int:
        return self.tag[1]


@dataclass(frozen=True)
class Domain(ABC):
    """A region of space. Its `repr` must determine it; its `str` is what a file would say."""

    names: tuple[str, ...] = dataclasses.field(default=("x", "y", "z"), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", self.names[: self.dimension])

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @functools.cached_property
    def coordinates(self) -> tuple[Coordinate, ...]:
        return tuple(Coordinate(name, (self, axis)) for axis, name in enumerate(self.names))

    def named(self, *names: str) -> Self:
        """The same region with other names for its coordinates."""
        if len(set(names)) != self.dimension or len(names) != self.dimension:
            raise InputError(
                f"this domain has dimension {self.dimension}, but the coordinates are "
                f"({', '.join(names)})",
                "Give each axis one name of its own.",
            )
        return dataclasses.replace(self, names=names)

    def __getstate__(self) -> dict[str, Any]:
        # The cached coordinates point back here, and a symbol needs its tag whole to unpickle.
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


@dataclass(frozen=True)
class Box(Domain):
    """A product of intervals, each given by its two ends."""

    sides: tuple[tuple[sympy.Expr, sympy.Expr], ...]

    @property
    def dimension(self) -> int:
        return len(self.sides)

    def __str__(self) -> str:
        ends = ", ".join(str(end) for side in self.sides for end in side)
        return f"{('interval', 'rectangle', 'box')[self.dimension - 1]}({ends})"


@dataclass(frozen=True)
class Torus(Domain):
    """A periodic box. Along each axis, positions run from 0 to the period."""

    periods: tuple[sympy.Expr, ...]

    @property
    def dimension(self) -> int:
        return len(self.periods)

    def __str__(self) -> str:
        return f"torus({', '.join(map(str, self.periods))})"


@dataclass(frozen=True)
class Space(Domain):
    """All of R^d, for measures and particles."""

    axes: int

    @property
    def dimension(self) -> int:
        return self.axes

    def __str__(self) -> str:
        return f"space({self.axes})"


@dataclass(frozen=True)
class Sphere(Domain):
    """The sphere about the origin in R^3. `dimension` counts its three coordinates."""

    radius: sympy.Expr

    @property
    def dimension(self) -> int:
        return 3

    def __str__(self) -> str:
        return f"sphere({self.radius})"


def _box(*ends: Any) -> Box:
    exact = [constant(end, "an end of the domain") for end in ends]
    sides = tuple(zip(exact[::2], exact[1::2], strict=True))
    for low, high in sides:
        if not float(low) < float(high):
            raise InputError(
                f"the side from {low} to {high} is empty",
                "Give the lower end and then the upper end, axis by axis.",
            )
    return Box(sides)


@word
def interval(a: Any, b: Any) -> Box:
    """The interval from a to b.

    Args:
        a: The lower end.
        b: The upper end.

    Returns:
        The domain.

    Example:
        >>> print(mn.interval(0, 1))
        interval(0, 1)
    """
    return _box(a, b)


@word
def rectangle(x0: Any, x1: Any, y0: Any, y1: Any) -> Box:
    """The rectangle [x0, x1] by [y0, y1].

    Args:
        x0: The lower end along the first axis.
        x1: The upper end along the first axis.
        y0: The lower end along the second axis.
        y1: The upper end along the second axis.

    Returns:
        The domain.

    Example:
        >>> print(mn.rectangle(0, 2, 0, 1))
        rectangle(0, 2, 0, 1)
    """
    return _box(x0, x1, y0, y1)


@word
def box(x0: Any, x1: Any, y0: Any, y1: Any, z0: Any, z1: Any) -> Box:
    """The box [x0, x1] by [y0, y1] by [z0, z1].

    Args:
        x0: The lower end along the first axis.
        x1: The upper end along the first axis.
        y0: The lower end along the second axis.
        y1: The upper end along the second axis.
        z0: The lower end along the third axis.
        z1: The upper end along the third axis.

    Returns:
        The domain.

    Example:
        >>> print(mn.box(0, 1, 0, 1, 0, 2).dimension)
        3
    """
    return _box(x0, x1, y0, y1, z0, z1)


@word
def torus(*periods: Any) -> Torus:
    """A periodic domain with one period for each axis.

    Args:
        *periods: One, two or three positive numbers.

    Returns:
        The domain, whose positions run from 0 to the period along each axis.

    Example:
        >>> print(mn.torus(1, 2))
        torus(1, 2)
    """
    if not 1 <= len(periods) <= 3:
        raise InputError(f"a torus cannot have {len(periods)} periods", "Give one, two or three.")
    return Torus(tuple(positive_constant(period, "a period") for period in periods))


@word
def space(d: Any) -> Space:
    """Free space, for measures and particles.

    Args:
        d: The dimension: 1, 2 or 3.

    Returns:
        The domain R^d.

    Example:
        >>> print(mn.space(2).coordinates)
        (x, y)
    """
    axes = constant(d, "the dimension")
    if axes not in (1, 2, 3):
        raise InputError(f"space cannot have the dimension {axes}", "Give 1, 2 or 3.")
    return Space(int(axes))


@word
def sphere(r: Any) -> Sphere:
    """The sphere about the origin in R^3, for measures and particles.

    Args:
        r: The radius.

    Returns:
        The domain. In a pair potential its three coordinates are those of the chord.

    Example:
        >>> print(mn.sphere(1).coordinates)
        (x, y, z)
    """
    return Sphere(positive_constant(r, "the radius"))
