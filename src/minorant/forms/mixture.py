"""Measures on a grid, with any of: several species, walls, external potentials, entropy, caps."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.forms.form import conversion
from minorant.forms.harmonics import Waves
from minorant.forms.layout import Layout, reflected
from minorant.forms.mass_energy import Convolution
from minorant.forms.pair_energy import PairForm, mass_polynomial, require_few_masses
from minorant.forms.pair_program import Coupling, PairProgram
from minorant.forms.polynomial import PolynomialForm
from minorant.model.pair_problem import PairProblem
from minorant.model.ranges.walk import Walk
from minorant.numerics.intervals import Interval


@dataclass(frozen=True, eq=False)
class MixtureForm(PairForm):
    """A point holds the masses at the layout's sites, one species after another.

    `pairs` encloses each pair cost by displacement on the layout's torus, and `external` each
    external potential at the sites. For a density they are exact means over cells, so the energy
    of any masses is the declared energy of a measure.
    """

    kind = "an interaction energy beyond one measure with a finite potential on a torus"

    problem: PairProblem
    layout: Layout
    pairs: Mapping[tuple[int, int], Interval]
    external: tuple[Interval, ...]

    @property
    def size(self) -> int:
        return len(self.external) * len(self.layout.sites)

    @functools.cached_property
    def coupling(self) -> Coupling:
        """Walls act as an external potential. Without either, a shift changes nothing."""
        walled = not (self.layout.periodic or self.layout.free)
        return Coupling(self.problem, Waves(self.layout.shape), walled or self.problem.has_external)

    @functools.cached_property
    def program(self) -> PairProgram:
        layout, costs, allowed = self.layout, [], []
        for a, b in self.coupling.entries:
            own = b == self.coupling.species
            costs.append(layout.spread(self.external[a].low) if own else self.pairs[a, b].low)
            allowed.append(
                layout.spread(np.ones(len(layout.sites))) if own else layout.displacements
            )
        volumes = np.reshape(allowed, (len(costs), -1)) * Walk({})(layout.cell_volume).value.high
        return PairProgram(self.coupling, np.reshape(costs, volumes.shape), volumes)

    @functools.cached_property
    def _means(self) -> dict[tuple[int, int], float]:
        return {key: float(cost.middle.mean()) for key, cost in self.pairs.items()}

    @functools.cached_property
    def offset(self) -> float:
        """What `energy` leaves out of the objective."""
        lowest = sum(float(each.middle.min()) for each in self.external)
        return float(self.problem.constant) + sum(self._means.values()) + lowest

    @functools.cached_property
    def energy(self) -> Convolution:
        count, layout = len(self.external), self.layout
        kernels = np.zeros((count, count, *layout.shape))
        for (a, b), cost in self.pairs.items():
            kernels[a, b] += cost.middle - self._means[a, b]
            kernels[b, a] += reflected(cost.middle - self._means[a, b])
        return Convolution(
            kernels=kernels,
            sites=layout.flat_sites,
            external=np.array([each.middle - each.middle.min() for each in self.external]),
            entropy=self.coupling.entropy,
            caps=np.array([self.coupling.cap(a, a) for a in range(count)]),
            volumes=np.full(len(layout.sites), float(layout.cell_volume)),
            scale=float(self.program.sizes.sum()),
        )

    def masses(self, point: Floats) -> Floats:
        return point[: self.size].reshape(len(self.external), -1)

    def value(self, point: Floats) -> float:
        masses = self.masses(point)
        return self.offset + self.energy.value(masses / masses.sum(axis=1, keepdims=True))

    def feasible(self, point: Floats) -> bool:
        return len(point) == self.size and self.energy.admits(self.masses(point))

    def describe(self) -> str:
        return f"pair energy of {self.size:,} masses in {len(self.external)} species"


@conversion(MixtureForm, PolynomialForm)
def _polynomial_form(form: MixtureForm) -> PolynomialForm:
    if form.coupling.entropy.any():
        raise NotApplicable("entropy is no polynomial", 'Use "relax autocorrelation".')
    require_few_masses(form.size)
    sites, count = form.layout.sites, len(form.layout.sites)
    first, second = np.indices((count, count)).reshape(2, -1)
    steps = tuple((sites[first] - sites[second]).T)
    terms = [(np.array([[-1, -1]]), Walk({})(form.problem.constant).value.spread((1,)))]
    for (a, b), cost in form.pairs.items():
        terms.append((np.column_stack([a * count + first, b * count + second]), cost[steps]))
    for a, potential in enumerate(form.external):
        terms.append(
            (np.column_stack([np.full(count, -1), a * count + np.arange(count)]), potential)
        )
    monomials, weights = zip(*terms, strict=True)
    ends = (np.concatenate([getattr(part, end) for part in weights]) for end in ("low", "high"))
    limits = (Walk({})(form.layout.cell_volume).value * form.energy.caps).high
    return mass_polynomial(
        np.vstack(monomials), Interval(*ends), np.repeat(limits[:, None], count, 1)
    )
