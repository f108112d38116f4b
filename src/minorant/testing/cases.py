"""Small problems of every form, with values that were found without any relaxation."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from minorant.driver.problem import Problem, parse


@dataclass(frozen=True)
class Case:
    """`attained` is the objective at a point of the discretized problem: its optimum, as a rule.

    `continuum` is the declared problem's optimum, where that is better still.
    """

    name: str
    problem: Problem
    attained: float
    continuum: float | None = None


_BAR = "domain x in interval(0, 1); field u; "
_RING = "domain x in torus(1); measure rho; discretize grid(points = 6); minimize "
_SPRINGS = (
    "; minimize per_particle((next(x) - x)^2/2"
    " + parabolas(x, curvature = 1, centres = [0], heights = [0]))"
)
# Boxes that miss the origin, constants, maximization and scales far from 1 are where signs and
# offsets go wrong.
_KNOWN: dict[str, tuple] = {
    "concave on a box": (
        "variable a, b; minimize -a^2 - b^2; subject to -1 <= a <= 2, 1 <= b <= 3",
        -13,
    ),
    "convex, with its minimum inside": (
        "variable a, b; minimize (a - 1/3)^2 + (a + b)^2 + 5; "
        "subject to -1 <= a <= 1, -2 <= b <= 1",
        5,
    ),
    "bilinear, maximized": (
        "variable a, b; maximize a*b - 7; subject to a + b <= 3, 0 <= a <= 2, 0 <= b <= 4",
        -4.75,
    ),
    "bilinear on a negative box": (
        "variable a, b; minimize a*b + 3*a; subject to -3 <= a <= -1, -5 <= b <= -2",
        -3,
    ),
    "large coefficients": (
        "variable a, b; minimize 1e6*(a*b - a); subject to -1 <= a <= 2, -1 <= b <= 1",
        -4e6,
    ),
    "small coefficients": (
        "variable a, b; minimize 1e-6*(a*b - a); subject to -1 <= a <= 2, -1 <= b <= 1",
        -4e-6,
    ),
    "a wide box": ("variable a; minimize a^2 - 600*a; subject to -1000 <= a <= 1000", -90000),
    "three minimizers": (
        "variable a, b; minimize -(a - 1)^2 - (a - b)^2 - (b - 3)^2; "
        "subject to (a - 1)^2 <= 1, (a - b)^2 <= 1, (b - 3)^2 <= 1",
        -2,
    ),
    "on a circle": ("variable a, b; minimize 3*a + 4*b; subject to a^2 + b^2 == 1", -5),
    "cutting a triangle": (
        "variable a, b, c; minimize a*b + b*c + a*c; subject to a^2 == 1, b^2 == 1, c^2 == 1",
        -1,
    ),
    "a matrix inequality": (
        "variable a, b; minimize 2*a^2 - b^2; subject to a + b == 1, psd([[1, a], [a, 1/4]])",
        -1.75,
    ),
    "a cubic": ("variable a; minimize a^3 - 3*a; subject to -3/2 <= a <= 3", -2),
    "Motzkin's polynomial": (
        "variable a, b; minimize a^4*b^2 + a^2*b^4 - 3*a^2*b^2 + 1; "
        "subject to -2 <= a <= 2, -2 <= b <= 2",
        0,
    ),
    "a quartic without limits": ("variable a, b; minimize (a^2 - 4)^2 + (a - b)^2 - 1", -1),
    "a quadratic without limits": ("variable a, b; minimize a^2 + a*b + b^2 - 3*a", -3),
    # Linear elements are exact at the nodes here, so the mesh costs a share h^2 of the energy.
    "a loaded string": (
        _BAR + "minimize integral(diff(u, x)^2/2 - u); boundary u = 0; "
        "discretize lagrange(cells = 4, bound = 1)",
        -15 / 16 / 24,
        -1 / 24,
    ),
    "a stretched double well": (
        _BAR + "minimize integral((diff(u, x)^2 - 1)^2); boundary u = 2*x; "
        "discretize lagrange(cells = 3, bound = 2)",
        9,
    ),
    # A sawtooth with slopes 1 and -1 has the energy h^2 / 3.
    "Bolza's problem": (
        _BAR + "minimize integral((diff(u, x)^2 - 1)^2 + u^2); boundary u = 0; "
        "discretize lagrange(cells = 4, bound = 1)",
        1 / 48,
        0,
    ),
    # For W = cos(2 pi k x) the energy is half the square of the k-th Fourier coefficient.
    "one atom": (_RING + "interaction(rho, 3 - cos(2*pi*x))", 1),
    "two atoms": (_RING + "interaction(rho, cos(2*pi*x) - cos(4*pi*x))", -0.5),
    "the uniform measure": (_RING + "interaction(rho, cos(2*pi*x) - 1)", -0.5),
    "a particle in each well": ("chain x with spacing 1" + _SPRINGS, 0.5),
    # The pair sits at -1/5 and 1/5.
    "two particles in each well": ("chain x with spacing 1/2" + _SPRINGS, 0.15),
}


def known_cases(generator: np.random.Generator) -> Iterator[Case]:
    for name, (text, *values) in _KNOWN.items():
        yield Case(name, parse(text.replace("; ", "\n")), *values)
    for degree in (2, 2, 3, 4):
        yield _random_case(degree, generator)


def _random_case(degree: int, generator: np.random.Generator) -> Case:
    """A polynomial on a box cut by a ball, with the least of its values on a grid."""
    powers = [p for p in itertools.product(range(degree + 1), repeat=3) if sum(p) <= degree]
    weights = generator.integers(-9, 10, len(powers))
    lower = generator.integers(-2, 2, 3)
    upper = lower + generator.integers(1, 4, 3)
    # Sixteenths and small whole numbers keep this arithmetic exact.
    axes = np.meshgrid(*(np.linspace(*ends, 17) for ends in zip(lower, upper, strict=True)))
    points = np.stack(axes, axis=-1).reshape(-1, 3)
    squares = (points**2).sum(axis=1)
    limit = int(np.ceil(np.median(squares)))
    values = (points[squares <= limit, None] ** np.array(powers)).prod(axis=2) @ weights
    terms = (f"{w}*a^{i}*b^{j}*c^{k}" for w, (i, j, k) in zip(weights, powers, strict=True))
    box = (
        f"{low} <= {name} <= {high}" for low, name, high in zip(lower, "abc", upper, strict=True)
    )
    text = (
        f"variable a, b, c\nminimize {' + '.join(terms)}\n"
        f"subject to {', '.join(box)}, a^2 + b^2 + c^2 <= {limit}"
    )
    return Case(f"a random polynomial of degree {degree}", parse(text), float(values.min()))
