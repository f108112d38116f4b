"""Rebuilding the bound from any stresses s (one for each cell) and forces t (one for each sample).

For all slopes p and values v, W(p) >= s . p + inf(W - s . p) and V(v) >= t v + inf(V - t v). The
first also holds for the mean of W over any measure. Summed over the mesh, the linear terms are
r . u for a nodal residual r, which is known at fixed nodes and bounded at nodes that press on a
limit. What is left of r multiplies unknown values. These are bounded by the slopes on a path to a
fixed node, or else by the samples in a cell, so the rest widens s or t to intervals.
"""

import dataclasses
import math

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from minorant.core.arrays import EPSILON, Floats
from minorant.forms.density import Density, Potential
from minorant.forms.gradient import GradientForm
from minorant.methods.young import support
from minorant.methods.young.convexity import is_convex
from minorant.model.ranges.gradients import enclosure
from minorant.model.ranges.relative import Range

_DATA_ROUNDINGS = 32  # allowed for in the mesh's gradients, volumes and weights, and in sums
_ACCURACY = 1e-9


def field_range(form: GradientForm) -> Range:
    """An interval that holds every feasible value of the field."""
    low, high = form.node_limits
    return Range(low.min(), high.max())


def has_convex_potential(form: GradientForm) -> bool:
    potential = form.potential
    boxes = {**potential.data_ranges, potential.variable: field_range(form)}
    return is_convex(potential.expression, potential.variable, boxes)


def lower_bound(
    form: GradientForm,
    convex: bool,
    scale: float,
    stresses: Floats,
    forces: Floats,
    atoms: Floats,
    samples: Floats,
) -> float:
    """A bound on the form's objective; may be -inf. `atoms` and `samples` only speed it up."""
    potential, u = form.potential, form.potential.variable
    affine = potential.degree in (0, 1)
    if affine:  # only its own slope supports it
        origin = {**potential.data_ranges, u: Range.at(np.zeros(len(forces)))}
        heights, rates = enclosure(potential.expression, origin, (u,))
        exact = rates[0]
    else:
        exact = Range.at(forces)
    linear, rest = _linear_terms(form, stresses, exact)
    sizes = np.abs(np.nan_to_num(form.density(atoms), posinf=0)) + np.abs(stresses * atoms).sum(1)
    typical = sizes.mean() + np.abs(np.nan_to_num(potential(samples), posinf=0, neginf=0)).mean()
    tolerance = _ACCURACY * max(0.1 * typical, 1e-3 * scale / form.volumes.sum())
    for stress_room, force_room, charge in _absorptions(form, rest, affine):
        if affine:
            below = heights.low
        else:
            tilts = Range.at(forces) + Range(-force_room, force_room)
            below = _potential_support(form, convex, tilts, samples, tolerance)
        if not (below > -np.inf).all():
            continue
        widened = Range.at(stresses) + Range(-stress_room, stress_room)
        elastic = _density_support(form.density, widened, atoms, tolerance)
        parts = np.concatenate(
            [form.volumes * elastic, form.weights * below, linear, [form.offset, -charge]]
        )
        if np.isfinite(parts).all():
            return math.fsum(parts) - _DATA_ROUNDINGS * EPSILON * float(np.abs(parts).sum())
    return -math.inf


def proves_infeasible(form: GradientForm, stresses: Floats) -> bool:
    """Whether the stresses give a positive bound on the objective 0."""
    blank = dataclasses.replace(
        form,
        density=dataclasses.replace(form.density, expression=sympy.S.Zero),
        potential=Potential(sympy.S.Zero, form.potential.variable, form.potential.positions),
        offset=0.0,
    )
    nothing = np.zeros(len(form.weights))
    return lower_bound(blank, True, 1.0, stresses, nothing, 0 * stresses, nothing) > 0


def _linear_terms(form: GradientForm, stresses: Floats, forces: Range) -> tuple[Floats, Floats]:
    """Terms a and rests b >= 0, node by node, with r u >= a - b |u| at every feasible u."""
    flux = (form.volumes[:, None] * stresses).ravel()
    middle = form.weights * (forces.low + forces.high) / 2
    residual = flux @ form.gradient_map + middle @ form.value_map
    sizes = (
        np.abs(flux) @ abs(form.gradient_map) + (form.weights * forces.magnitude) @ form.value_map
    )
    terms = np.bincount(form.cells.ravel()) * (form.dimension + len(form.shares))
    doubt = EPSILON * (_DATA_ROUNDINGS + terms / 2) * sizes
    doubt += (form.weights * (forces.high - forces.low)) @ form.value_map
    low, high = form.node_limits
    pressed = np.where(residual > 0, low, high)
    boxed = np.isfinite(high - low)
    # A distant limit would cost more than leaving a small residual to the slopes.
    held = np.isfinite(pressed) & (boxed | (np.abs(residual) > doubt))
    reach = np.where(boxed, np.maximum(np.abs(low), np.abs(high)), 0)
    linear = np.where(held, residual * pressed - doubt * reach, 0)
    return linear, np.where(boxed, 0, doubt + np.where(held, 0, np.abs(residual)))


def _absorptions(
    form: GradientForm, rest: Floats, affine: bool
) -> list[tuple[Floats, Floats, float]]:
    """Ways to pay for the sum of rest |u|: room around the stresses and forces, and a charge."""
    nothing, total = np.zeros(1), float(rest.sum()) * (1 + 1e-9)
    if total == 0:
        return [(nothing, nothing, 0.0)]
    ways = []
    pattern = abs(form.gradient_map).T @ abs(form.gradient_map) + form.value_map.T @ form.value_map
    count, parts = connected_components(pattern, directed=False)
    # Without V and limits a constant may be added to u, so any node may be taken as fixed at 0.
    floating = form.potential.degree == 0 and not np.isfinite([form.lower, form.upper]).any()
    if floating or len(np.unique(parts[~form.free])) == count:
        # A shortest path to a fixed node runs along at most one edge of each cell.
        room = total * np.ptp(form.corners, axis=1) / form.volumes[:, None]
        ways.append((room, nothing, total * float(np.abs(np.nan_to_num(form.fixed)).max())))
    if not affine:
        spread = np.abs(np.linalg.pinv(form.shape_values)) * 1.01  # nodal values from samples
        shared = (rest / np.bincount(form.cells.ravel()))[form.cells]
        ways.append((nothing, (shared @ spread).ravel() / form.weights, 0.0))
    return ways


def _density_support(density: Density, tilts: Range, atoms: Floats, tolerance: float) -> Floats:
    if density.profile:
        lengths = Range.rounded(np.hypot(*abs(tilts).low.T), np.hypot(*tilts.magnitude.T), 4)
        radii = np.hypot(*atoms.T)[:, None]
        return _density_support(density.profile, lengths[:, None], radii, tolerance)
    if len(density.variables) > 1 and density.summands:
        first, second = (
            Range.at(_density_support(part, tilts[:, [k]], atoms[:, [k]], tolerance))
            for k, part in enumerate(density.summands)
        )
        return (first + second).low
    # Rounding the tilts outward to a grid lets cells with nearly the same stress share one search.
    grid = np.exp2(np.floor(np.log2(tolerance / (np.abs(atoms).mean() + 1e-30))))
    coarse = Range(np.floor(tilts.low / grid) * grid, np.ceil(tilts.high / grid) * grid)
    coarse = coarse.where(grid < 1e-6 * tilts.magnitude.max(), tilts)
    known = density(atoms) - (coarse * Range.at(atoms)).high.sum(axis=1)
    return support.least(density, coarse, np.fmin(known, np.inf), tolerance)


def _potential_support(
    form: GradientForm, convex: bool, tilts: Range, samples: Floats, tolerance: float
) -> Floats:
    potential, u, limits = form.potential, form.potential.variable, field_range(form)
    samples = np.clip(samples, limits.low, limits.high)
    result = np.full(len(samples), -np.inf)
    for start in range(0, len(samples) if convex else 0, 1 << 16):
        part = np.arange(start, min(start + (1 << 16), len(samples)))
        result[part] = _by_tangents(form, part, tilts[part], samples[part], tolerance)
    if len(waiting := np.flatnonzero(result == -np.inf)):
        ends = zip((limits.low, limits.high), (1, -1), strict=True)
        inside = tuple(sign * (u - sympy.Rational(e)) for e, sign in ends if math.isfinite(e))
        known = (potential(samples) - (tilts * Range.at(samples)).high)[waiting]
        result[waiting] = support.least(
            Density(potential.expression, (u,), inside),
            tilts[waiting, None],
            np.fmin(known, np.inf),
            tolerance,
            {name: values[waiting] for name, values in potential.data_ranges.items()},
        )
    return result


def _by_tangents(
    form: GradientForm, places: Floats, tilts: Range, samples: Floats, tolerance: float
) -> Floats:
    """For convex V: bracket the minimizer of V - t v, and follow a tangent across the bracket."""
    potential, u, limits = form.potential, form.potential.variable, field_range(form)

    def tangent(chosen: Floats, points: Floats) -> tuple[Range, Range]:
        boxes = {name: values[places[chosen]] for name, values in potential.data_ranges.items()}
        value, slope = enclosure(potential.expression, boxes | {u: Range.at(points)}, (u,))
        return value - tilts[chosen] * Range.at(points), slope[0] - tilts[chosen]

    waiting, result = np.arange(len(samples)), np.full(len(samples), -np.inf)
    height, slope = tangent(waiting, samples)
    for width in (np.abs(samples).mean() or 1.0) * np.array([1e-10, 1e-7, 1e-5, 1e-3, 1e-1]):
        left, right = (
            np.clip(samples[waiting] + s, limits.low, limits.high) for s in (-width, width)
        )
        closed = (left <= limits.low) | (tangent(waiting, left)[1].high <= 0)
        closed &= (right >= limits.high) | (tangent(waiting, right)[1].low >= 0)
        fall = slope[waiting] * (Range(left, right) - Range.at(samples[waiting]))
        good = closed & (fall.low >= -10 * tolerance)
        result[waiting[good]] = (height[waiting] + fall).low[good]
        if not len(waiting := waiting[~closed]):
            break
    return result
