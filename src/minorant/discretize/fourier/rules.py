"""Weighted angles that stand for an integral over the torus, or along a curve."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.polynomial import legendre

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import InputError, brief
from minorant.model.curves.curve import Curve
from minorant.model.domains import Torus
from minorant.model.numeric import evaluate_finite

_NODES, _WEIGHTS = legendre.leggauss(12)
_PROBES = np.array([-1 + 1e-9, 0.0, 1 - 1e-9])
_PREDICTION = legendre.legvander(_PROBES, 11) @ np.linalg.inv(legendre.legvander(_NODES, 11))
_PANELS = {1: 64, 2: 32, 3: 8}
_MOST_PANELS = 20_000
_WIDEST_BAND = 2_000


@dataclass(frozen=True, eq=False)
class Rule:
    """A grid, by the angles along each axis, and the mass at each of its points."""

    axes: tuple[Floats, ...]
    masses: Floats


def periods_of(torus: Torus) -> Floats:
    return np.array(torus.periods, dtype=float)


def sampled(function: sympy.Expr, torus: Torus, axes: Sequence[Floats]) -> Floats:
    """A function of position on a grid of angles."""
    grid = np.meshgrid(*axes, indexing="ij", sparse=True)
    positions = (
        angle * (T / (2 * np.pi)) for angle, T in zip(grid, periods_of(torus), strict=True)
    )
    return evaluate_finite(function, dict(zip(torus.coordinates, positions, strict=True)))


def equal_angles(counts: Sequence[int] | Integers) -> tuple[Floats, ...]:
    return tuple(2 * np.pi * np.arange(count) / count for count in counts)


def bandwidth(function: sympy.Expr, torus: Torus) -> Integers | None:
    """The highest wave along each axis, if this is written as a trigonometric polynomial."""
    found: Integers | None = None
    if not function.has(*torus.coordinates):
        return np.zeros(torus.dimension, dtype=np.int64)
    if function.is_Add or function.is_Mul:
        parts = [bandwidth(part, torus) for part in function.args]
        if len(known := [part for part in parts if part is not None]) == len(parts):
            found = np.max(known, axis=0) if function.is_Add else np.sum(known, axis=0)
    elif function.is_Pow and function.exp.is_Integer and 0 < function.exp <= _WIDEST_BAND:
        base = bandwidth(function.base, torus)
        found = None if base is None else int(function.exp) * base
    elif isinstance(function, sympy.sin | sympy.cos):
        phase, turn = function.args[0], 2 * sympy.pi
        if phase.is_polynomial(*torus.coordinates):
            pairs = zip(torus.coordinates, torus.periods, strict=True)
            waves = [abs(phase.diff(x) * period / turn) for x, period in pairs]
            if all(wave.is_Integer and wave <= _WIDEST_BAND for wave in waves):
                found = np.array(waves, dtype=np.int64)
    return found if found is not None and found.max() <= _WIDEST_BAND else None


def over_torus(weight: sympy.Expr, torus: Torus, reach: Integers) -> Rule:
    """For the integral of `weight` times a series of this reach.

    It is exact if the weight is a trigonometric polynomial. Otherwise it is Gauss's rule on
    panels, which on a circle are halved around kinks and jumps until these no longer matter.
    """
    band, volume = bandwidth(weight, torus), periods_of(torus).prod()
    if band is not None:
        axes = equal_angles(band + reach + 1)
        values = sampled(weight, torus, axes)
        return Rule(axes, values * (volume / values.size))
    lines = []
    for own in reach:
        count = 8 * -(-max(_PANELS[torus.dimension], int(own)) // 8)
        centres, radii = np.pi * (2 * np.arange(count) + 1) / count, np.full(count, np.pi / count)
        if torus.dimension == 1:
            centres, radii = _refined(weight, torus, centres, radii)
        nodes = centres[:, None] + np.outer(radii, _NODES)
        lines.append((nodes.ravel(), np.outer(radii, _WEIGHTS).ravel() / (2 * np.pi)))
    axes, shares = zip(*lines, strict=True)
    return Rule(
        axes, volume * functools.reduce(np.multiply.outer, shares) * sampled(weight, torus, axes)
    )


def _refined(
    weight: sympy.Expr, torus: Torus, centres: Floats, radii: Floats
) -> tuple[Floats, Floats]:
    """Halve each panel on which the Gauss points mispredict the weight at its ends or middle."""
    done, size = [], 0.0
    for _ in range(34):
        angles = centres[:, None] + np.outer(radii, np.append(_NODES, _PROBES))
        values = sampled(weight, torus, [angles.ravel()]).reshape(angles.shape)
        inner, probed = np.split(values, [len(_NODES)], axis=1)
        size = size or float(np.abs(inner).mean())
        rough = radii * np.abs(inner @ _PREDICTION.T - probed).max(axis=1) > 1e-13 * size
        if not rough.any() or rough.sum() > _MOST_PANELS // 34:
            break
        done.append((centres[~rough], radii[~rough]))
        half = radii[rough] / 2
        centres, radii = np.append(centres[rough] - half, centres[rough] + half), np.tile(half, 2)
    centres, radii = map(np.concatenate, zip(*done, (centres, radii), strict=True))
    return centres, radii


def turns_of(torus: Torus) -> int:
    """How many periods make a full turn of the tangent."""
    turns = 2 * np.pi / float(torus.periods[0])
    if torus.dimension != 1 or not 0.5 < turns < 1000.5 or abs(turns - round(turns)) > 1e-12:
        raise InputError(
            f"a function of the tangent angle cannot live on {brief(torus)}",
            "Use torus(2*pi), or torus(2*pi/m) to impose m-fold symmetry.",
            about=torus,
        )
    return round(turns)


def along_curve(weight: sympy.Expr, torus: Torus, curve: Curve) -> Rule:
    """For the integral along a curve of `weight` times a series, both at the tangent angle."""
    axes = (np.angle(curve.tangents) * turns_of(torus) % (2 * np.pi),)
    return Rule(axes, np.abs(curve.tangents) * sampled(weight, torus, axes))
