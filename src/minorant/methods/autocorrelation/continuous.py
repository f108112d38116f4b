"""The program of `forms.pair_program` before discretization, and the bound that a dual gives it.

Each distribution lives on a region of a torus: the displacements across the domain, the domain
itself, or on the sphere the angles from 0 to pi. Kernels are the interpolants of `continuum`. A
solver sees the same program at the nodes, with costs that are lowered to lie under the true ones.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core.arrays import EPSILON, Floats
from minorant.discretize.grid.sampling import arithmetic
from minorant.forms.layout import Layout
from minorant.forms.pair_program import Coupling, Dual, Kernel, PairProgram
from minorant.forms.sphere import CIRCLE, of_angle, polar_potentials
from minorant.methods.autocorrelation.continuum import (
    ContinuumBound,
    with_few_images,
)
from minorant.methods.autocorrelation.free_space import Outside, ramp, tapers
from minorant.methods.autocorrelation.regions import GridRegion, Region, SphereRegion
from minorant.model.potential import Potential


@dataclass(frozen=True, eq=False)
class Continuous:
    """`grid` is None on the sphere. In free space it is widened by `stretch`, and has a `tilt`."""

    coupling: Coupling
    grid: Layout | None
    tilt: float = 0.0
    stretch: float = 1.0

    @functools.cached_property
    def layout(self) -> Layout | None:
        if self.grid is None or self.stretch == 1:
            return self.grid
        sides = tuple(sympy.Rational(self.stretch) * side for side in self.grid.sides)
        return dataclasses.replace(self.grid, sides=sides)

    @property
    def free(self) -> bool:
        return self.layout is not None and self.layout.free

    @functools.cached_property
    def regions(self) -> list[Region]:
        return [self._region(a, b) for a, b in self.coupling.entries]

    def _region(self, a: int, b: int) -> Region:
        problem, layout, own = self.coupling.problem, self.layout, b == self.coupling.species
        if layout is None:
            cost = polar_potentials(problem)[1][a] if own else of_angle(problem, a, b)
            return SphereRegion(Potential(cost, CIRCLE, {}, False), problem.domain.radius)  # type: ignore[attr-defined]
        torus, loan = layout.torus, sympy.Rational(self.tilt)
        if own:  # in free space the pinned atom sits in the middle of the window
            axes = zip(layout.corner, layout.cells, layout.spacing, strict=True)
            origin = tuple(start + layout.free * (count // 2) * h for start, count, h in axes)
            cost = layout.on_torus(problem.external[a], origin)
            cost -= (self.coupling.species + 1) * loan * ramp(torus, sympy.Rational(1, 4))
        else:
            cost = layout.on_torus(problem.pairs[a, b])
        far = cost if own else cost + loan * ramp(torus, sympy.Rational(1, 2))
        return GridRegion(with_few_images(cost, torus, layout.shape, a == b), layout, own, far)

    @functools.cached_property
    def program(self) -> PairProgram:
        shape = self.coupling.basis.shape
        costs, volumes = np.array([region.at_nodes(shape) for region in self.regions]).swapaxes(
            0, 1
        )
        costs, volumes = costs.reshape(len(costs), -1), volumes.reshape(len(costs), -1)
        if number := self.coupling.problem.particles:
            costs = _without_core(costs[0], volumes[0], number)[None]
        return PairProgram(self.coupling, costs, volumes)

    @functools.cached_property
    def outsides(self) -> list[Outside | None]:
        return [region.outside() for region in self.regions]

    def bound(self, dual: Dual, tapered: bool, proved: bool = False) -> ContinuumBound:
        """What any dual proves for all measures. Floating point always chooses the boxes."""
        kernels, total = self.coupling.exact_kernels(dual, False)
        thetas, chosen = self.coupling.exact_temperatures(dual.shares), []
        tolerance = 1e-8 * float(self.program.sizes.sum())
        for e, region in enumerate(self.regions):
            kernel, _ = self._tapered(kernels[e], tapered)
            chosen.append(
                region.boxes_for(kernel, float(thetas[e].middle), self.program.caps[e], tolerance)
            )
        with arithmetic(proved):
            if proved:
                kernels, total = self.coupling.exact_kernels(dual, True)
                thetas = self.coupling.exact_temperatures(dual.shares)
            for e, (region, entry) in enumerate(
                zip(self.regions, self.coupling.entries, strict=True)
            ):
                kernel, peak = self._tapered(kernels[e], tapered)
                outside = region.outside() if proved else self.outsides[e]
                part = region.bound(
                    chosen[e], kernel, thetas[e], self.coupling.cap(*entry), outside, peak
                )
                if part.value is None:
                    return part
                total = total + part.value
        return ContinuumBound(float(total.low))

    def _tapered(self, kernel: Kernel, tapered: bool) -> tuple[Kernel, float]:
        """The kernel in the central cell, and a bound on it outside."""
        values, error = kernel
        error += 128 * EPSILON * float(np.abs(values).max())
        if not tapered:
            return (values, error), float(values.max()) + error
        inside, outside = tapers(values.shape)
        return (inside * values, error), max(float((outside * values).max()), 0.0) + error


def _without_core(costs: Floats, volumes: Floats, number: int) -> Floats:
    """Costs far above those between neighbours never bind, and would only spoil the scaling."""
    order = np.argsort(costs)
    shares = np.cumsum(volumes[order]) / volumes.sum()
    neighbours = costs[order][np.searchsorted(shares, max(1 - 2 / number, 0.5))]
    least = costs[volumes > 0].min()
    return (
        np.minimum(costs, least + 30 * number * (neighbours - least))
        if neighbours > least
        else costs
    )
