"""From declared potentials to their values on a grid, with their error paid for."""

import contextlib
import math
from typing import NoReturn

import numpy as np
import sympy

from minorant.core import progress
from minorant.core.arrays import Floats, Integers
from minorant.core.errors import InputError, brief
from minorant.discretize.grid.boxes import CELL, Boxes, Enclosure, halved_axes
from minorant.discretize.grid.integrals import cell_means, hat_integrals
from minorant.forms.layout import Layout, reflected, signed_indices
from minorant.forms.mixture import MixtureForm
from minorant.forms.pair_energy import PairEnergyForm
from minorant.model.domains import Coordinate, Torus
from minorant.model.functionals import Integral
from minorant.model.pair_problem import PairProblem
from minorant.model.potential import Potential
from minorant.numerics import elementary
from minorant.numerics.intervals import Interval

_TAIL = 1e-15
_TERMS = 2e7  # images times points, beyond which a slowly decaying sum is cut short
_LARGEST = 1e100
_NOTABLE = 1e-7


def plain_form(problem: PairProblem, layout: Layout) -> tuple[PairEnergyForm, list[str]]:
    """One measure on a torus, with a finite potential and nothing else."""
    whole = 2 * problem.pairs[0, 0] + 2 * problem.constant
    potential = _potential(whole, layout, True)
    even, warnings = _sampled(problem, (0, 0), potential, layout)
    form = PairEnergyForm(even.middle, even.low, potential)
    error = float((even.high - even.low).max()) / 4
    if error > max(_NOTABLE * form.scale, 1e-13 * np.abs(form.potential).max()):
        cause = "its periodized sum converges slowly" if potential.images else "of rounding"
        warnings.append(_inexact(error, cause))
    return form, warnings


def mixture_form(
    problem: PairProblem, layout: Layout, proved: bool = False
) -> tuple[MixtureForm, list[str]]:
    """With `proved`, every elementary function comes from Arb."""
    pairs, warnings = {}, []
    for (a, b), cost in problem.pairs.items():
        potential = _potential(layout.on_torus(cost), layout, a == b)
        if layout.diffuse:
            pairs[a, b] = _between_cells(problem, (a, b), potential, layout, proved)
            warnings += _oddness(potential, layout)
        else:
            with arithmetic(proved):
                pairs[a, b], own = _sampled(problem, (a, b), potential.with_fresh_tails(), layout)
            warnings += own
    external = tuple(_external(problem, each, layout, proved) for each in problem.external)
    return MixtureForm(problem, layout, pairs, external), warnings


def arithmetic(proved: bool) -> contextlib.AbstractContextManager[None]:
    return elementary.proved() if proved else contextlib.nullcontext()


def uncertainty(form: MixtureForm, masses: Floats) -> list[str]:
    """A warning, if the enclosures of the potentials leave the energy of these masses uncertain."""
    waves, shape = form.energy.transform(masses), form.layout.shape
    error = sum(
        own @ (each.high - each.low) for own, each in zip(masses, form.external, strict=True)
    )
    for (a, b), cost in form.pairs.items():
        between = np.fft.irfftn(waves[a] * waves[b].conj(), shape, range(len(shape)))
        error += np.vdot(between, cost.high - cost.low)
    if error / 2 <= 1e-4 * form.program.sizes.sum():
        return []
    return [_inexact(error / 2, "its integrals over cells or its periodized sums converge slowly")]


def _inexact(error: float, cause: str) -> str:
    return (
        f"The energy is known only to within {error:.1e}, because {cause}. The bounds allow for "
        "that, and the value may be off by as much."
    )


def _potential(expression: sympy.Expr, layout: Layout, symmetrized: bool) -> Potential:
    progress.report("sampling the potential")
    terms = min(_TERMS / math.prod(layout.shape), 10_000)
    if layout.diffuse:  # every box needs all images
        return Potential.of(expression, layout.torus, 1e-10, terms / 20, symmetrized)
    return Potential.of(expression, layout.torus, _TAIL, terms, symmetrized)


def occurring(layout: Layout) -> Integers:
    """For each node of the torus, the nearest displacement across the box."""
    indices = signed_indices(layout.shape)
    most = np.array(layout.cells) - layout.diffuse
    return indices if layout.periodic else np.clip(indices, -most, most)


def _sampled(
    problem: PairProblem, key: tuple[int, int], potential: Potential, layout: Layout
) -> tuple[Interval, list[str]]:
    shape, indices = layout.shape, occurring(layout)
    values = potential.as_declared(indices, shape)
    if (wrong := np.flatnonzero(~(values.magnitude <= _LARGEST))).size:
        refuse_singular(problem.written(*key), layout, indices[wrong[0]] % shape)
    values = Interval(values.low.reshape(shape), values.high.reshape(shape))
    if not potential.symmetrized:
        return values, []
    backward = Interval(reflected(values.low), reflected(values.high))
    odd = ((values.low > backward.high) & layout.displacements).any()
    return 0.5 * (values + backward), [_not_even(layout)] * bool(odd)


def _oddness(potential: Potential, layout: Layout) -> list[str]:
    if potential.even or not potential.symmetrized:
        return []
    indices = occurring(layout)
    forward, backward = (potential.as_declared(s * indices, layout.shape) for s in (1, -1))
    return [_not_even(layout)] * bool((forward.low > backward.high).any())


def _not_even(layout: Layout) -> str:
    axes = zip(layout.torus.coordinates, layout.torus.periods, strict=True)
    ranges = " and ".join(f"{x} in [{-period / 2}, {period / 2}]" for x, period in axes)
    return (
        f"The potential is not even{f' for displacements {ranges}' * layout.periodic}, so its even "
        "part is used; the odd part adds nothing to the energy. For a function of distance, use "
        "abs or norm."
    )


def displacement_boxes(potential: Potential, layout: Layout, whole: bool = False) -> Boxes:
    """The cells of all displacements across the box, or of the `whole` torus, less mirrors."""
    reach = layout.shape if layout.periodic or whole else 2 * np.array(layout.cells)
    return Boxes.around_origin(reach, tuple(axes[0] for axes in halved_axes(potential)))


def _between_cells(
    problem: PairProblem, key: tuple[int, int], potential: Potential, layout: Layout, proved: bool
) -> Interval:
    means = hat_integrals(potential, layout.shape, displacement_boxes(potential, layout), proved)
    indices = occurring(layout).reshape(*layout.shape, -1)
    means = means[tuple(np.moveaxis(indices, -1, 0))]
    if (wrong := np.argwhere(~(means.magnitude <= _LARGEST))).size:
        refuse_singular(
            problem.written(*key), layout, indices[tuple(wrong[0])] % layout.shape, near=True
        )
    return means


def _external(
    problem: PairProblem, expression: sympy.Expr, layout: Layout, proved: bool
) -> Interval:
    potential, sites = (
        _potential(layout.on_torus(expression, layout.corner), layout, False),
        layout.sites,
    )
    if layout.diffuse:
        boxes = Boxes.from_origin(layout.cells, layout.shape)
        boxes = boxes[layout.spread(np.ones(len(sites)))[tuple((boxes.low // CELL).T)] > 0]
        values = cell_means(potential, layout.shape, boxes, proved)[tuple(sites.T)]
    else:
        with arithmetic(proved):
            values = potential.with_fresh_tails().unwrapped(sites, layout.shape)
    if (wrong := np.flatnonzero(~(values.magnitude <= _LARGEST))).size:
        refuse_external(
            problem, expression, _place(layout.domain.coordinates, layout.points[wrong[0]])
        )
    return values


def refuse_external(problem: PairProblem, expression: sympy.Expr, place: str) -> NoReturn:
    raise InputError(
        f"the external potential {brief(problem.declaration.sign * expression)} is singular or "
        f"undefined at or near {place}: it must be finite (below {_LARGEST:g})",
        "Regularize it, or keep the domain away from that point.",
        about=min(problem.declaration.objective.atoms(Integral), key=sympy.default_sort_key),
    )


def _place(coordinates: tuple[Coordinate, ...], point: Floats) -> str:
    return ", ".join(f"{x} = {value:.6g}" for x, value in zip(coordinates, point, strict=True))


def refuse_singular(
    written: list[sympy.Expr], layout: Layout, index: Integers, near: bool = False
) -> NoReturn:
    def finite(term: sympy.Expr) -> bool:
        alone = Potential.of(layout.on_torus(term), layout.torus, 1.0, 1)
        return bool(alone.as_declared(index[None], layout.shape).magnitude[0] <= _LARGEST)

    culprit, shape = (
        next((term for term in written if not finite(term)), written[0]),
        np.array(layout.shape),
    )
    point = (index - shape * (2 * index > shape)) * np.array(layout.spacing, dtype=float)
    raise InputError(
        f"the potential {brief(culprit)} is singular or undefined {'near' if near else 'at'} "
        f"{_place(layout.domain.coordinates, point)}: it must be finite (below {_LARGEST:g}), "
        "except for an integrable pole at zero displacement",
        "Give its value there with piecewise.",
        about=culprit,
    )


def has_pole(
    problem: PairProblem, key: tuple[int, int], expression: sympy.Expr, torus: Torus, dimension: int
) -> bool:
    """Whether a pair cost has a pole at zero displacement. Refuses one that no measure can bear."""
    potential, axes = Potential.of(expression, torus, 1e-3, 100, False), torus.dimension
    if np.isfinite(potential.unwrapped(np.zeros((1, axes), dtype=int), 1).magnitude[0]):
        return False
    sides = np.ones(axes, dtype=int)
    law, name = potential.near_origin(sides, sides * CELL), problem.species[key[0]]
    if law.power <= 0 or not np.isfinite(law.factor.magnitude):
        return False  # it is undefined there, which sampling reports
    culprit = problem.written(*key)[0]
    least = Enclosure.of(potential, (1,) * axes, Boxes(0 * sides[None], sides[None])).range.low[0]
    if law.factor.low < 0 and least == -np.inf and not problem.needs_density:
        raise InputError(
            f"the potential {brief(culprit)} attracts with a singular core, so a measure that "
            "collapses to a point has no finite energy",
            f"Add a cap such as {name} <= 1 or entropy, or give the potential a repulsive core.",
            about=culprit,
        )
    if law.power >= dimension:
        raise InputError(
            f"the potential {brief(culprit)} is singular at zero displacement, and grows as "
            f"1/r^{law.power}. In dimension {dimension} that is not integrable, so no measure "
            "has a finite energy",
            f'For a finite number of points, declare "particles {name}[1..N]" instead.',
            about=culprit,
        )
    return True
