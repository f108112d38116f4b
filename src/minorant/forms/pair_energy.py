"""The pair-energy form: minimize (1/2) sum w(i - j) r_i r_j over masses r on a periodic grid."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from minorant.core.arrays import EPSILON, Floats, Integers
from minorant.core.errors import TooLarge
from minorant.forms.form import Form, conversion
from minorant.forms.orbits import Orbits
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.model.potential import Potential
from minorant.numerics.polynomials import Polynomials

_POLYNOMIAL_POINTS = 200


@dataclass(frozen=True, eq=False)
class PairEnergyForm(Form):
    """A point holds the masses, which are not negative and sum to 1, in the grid's C order.

    `potential` is w: even, with the grid's shape, and indexed by displacement. `lower` is nowhere
    above the exact w, and is what bounds are built on. `declared` is the function that w samples.
    """

    kind = "a pairwise interaction energy"

    potential: Floats
    lower: Floats
    declared: Potential | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.potential.shape

    @property
    def size(self) -> int:
        return self.potential.size

    @functools.cached_property
    def uniform_energy(self) -> float:
        return float(self.potential.mean() / 2)

    @functools.cached_property
    def centred(self) -> Floats:
        """The potential less its mean, with which the uniform measure has energy 0."""
        return self.potential - 2 * self.uniform_energy

    @functools.cached_property
    def scale(self) -> float:
        """The size of the potential's variation; not less than what rounding could cause."""
        noise = 1e4 * EPSILON * np.abs(self.potential).max()
        return float(max(np.abs(self.centred).max(), noise, 1e-250))

    @functools.cached_property
    def spectrum(self) -> Floats:
        """The real-input transform of the centred potential."""
        return fft.rfftn(self.centred).real

    @functools.cached_property
    def orbits(self) -> Orbits:
        return Orbits.of(self.potential, 1e-12 * self.scale + 4 * (self.potential - self.lower))

    def field(self, masses: Floats) -> Floats:
        """The centred potential that some masses exert at each point: the energy's gradient."""
        return fft.irfftn(self.spectrum * fft.rfftn(masses.reshape(self.shape)), self.shape).ravel()

    def excess(self, masses: Floats) -> float:
        """The energy less the uniform measure's."""
        return float(masses @ self.field(masses) / 2)

    def between(self, places: Integers) -> Floats:
        """The centred potential between each two of some points."""
        indices = np.unravel_index(places, self.shape)
        return self.centred[tuple(index[:, None] - index for index in indices)]

    def autocorrelation(self, masses: Floats) -> Floats:
        """The distribution of the displacement between two draws, in the grid's shape."""
        return fft.irfftn(np.abs(fft.rfftn(masses.reshape(self.shape))) ** 2, self.shape)

    def value(self, point: Floats) -> float:
        masses = point[: self.size]
        return self.uniform_energy + self.excess(masses / masses.sum())

    def feasible(self, point: Floats) -> bool:
        return bool(len(point) == self.size and point.min() >= 0 and abs(point.sum() - 1) <= 1e-12)

    def describe(self) -> str:
        return f"pair energy of {self.size:,} masses, with {len(self.orbits.group)} symmetries"


@conversion(PairEnergyForm, PolynomialForm)
def _polynomial_form(form: PairEnergyForm) -> PolynomialForm:
    size, each = form.size, np.arange(form.size)
    if size > _POLYNOMIAL_POINTS:
        raise TooLarge(
            f"a pair energy on {size:,} points is too dense to treat as a polynomial",
            f'Use "relax autocorrelation", or at most {_POLYNOMIAL_POINTS} points.',
        )
    first, second = np.triu_indices(size)
    indices = np.unravel_index(each, form.shape)
    weights = form.lower[tuple(index[first] - index[second] for index in indices)]
    weights = np.where(first == second, weights / 2, weights)
    objective = Polynomials.from_terms(size, 1, 0, np.column_stack([first, second]), weights)
    terms = np.append(each, -1)[:, None]
    total = Polynomials.from_terms(size, 1, 0, terms, np.append(np.ones(size), -1.0))
    masses = Polynomials.from_terms(size, size, each, each[:, None], 1.0)
    polynomial = PolynomialForm.of(objective, [total], [Inequalities(1, masses)], each[None])
    return polynomial.within(np.zeros(size), np.ones(size))
