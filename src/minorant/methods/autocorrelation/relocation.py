"""The default recovery for pair energies.

One atom, the uniform measure and the lattices of the grid are tried exactly. If the bound leaves
room, local searches start from the best of them, from masses that match the relaxed
autocorrelation, and from a few equal particles. Each alternates descent with the relocation of
atoms. The effort is counted in steps and not in seconds, so one seed gives one result.
"""

from dataclasses import dataclass

import numpy as np

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.registry import option, register, whole
from minorant.forms.lattices import lattices
from minorant.forms.pair_energy import PairEnergyForm
from minorant.methods.autocorrelation.measures.descent import descend
from minorant.methods.autocorrelation.measures.particles import Mover
from minorant.methods.autocorrelation.schulz_snyder import match, relaxed_autocorrelation
from minorant.methods.recovery import Candidate, Recovery, Solved

_LATTICE_POINTS = 512  # in two and three dimensions
_PARTICLES = (2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 16, 18, 20, 24, 28, 32, 40, 48, 64)
_MATCHING_STEPS = 150
_DESCENT_STEPS = 400
_FINAL_STEPS = 3200
_MOVE_WORK = 3e7  # atoms times points, in one sweep


@register
@dataclass(frozen=True)
class Relocation(Recovery):
    """Exact lattices, then descent and the relocation of atoms, for interaction energies.

    `restarts` is the most rounds of fresh starts; they end once the candidate is near the bound.
    """

    name = "relocation"
    rank = 10
    forms = (PairEnergyForm,)

    restarts: int = option(4, whole(0, 10**6))

    def recover(self, solved: Solved) -> Candidate:
        assert isinstance(solved.form, PairEnergyForm)
        search = _Search(solved, solved.form)
        if not search.within(1e-7):
            search.improve(search.best)
        for attempt in range(self.restarts):
            if search.within(1e-4 if attempt else 1e-7):
                break
            progress.report(f"searching from fresh starts, round {attempt + 1}")
            search.from_autocorrelation()
            if not search.within(1e-5):
                search.from_particles()
        if not search.within(1e-7):
            search.improve(search.best, _FINAL_STEPS)
        return Candidate(_centred(solved.form, search.best))


class _Search:
    def __init__(self, solved: Solved, form: PairEnergyForm) -> None:
        self._form, self._settings, self._mover = form, solved.settings, Mover(form)
        self._generator = np.random.default_rng(solved.settings.seed)
        self._target = relaxed_autocorrelation(solved)
        self._bound = -np.inf if solved.bound is None else solved.bound - form.uniform_energy
        self._noise = 1e-11 * form.scale + float((form.potential - form.lower).max())
        self.best = _best_lattice(form)
        self._least = form.excess(self.best)

    def within(self, share: float) -> bool:
        """Whether the best is within this share of the bound, or the time is up."""
        near = self._least - self._bound <= share * abs(self._least) + self._noise
        return near or not self._settings.remaining

    def improve(self, masses: Floats, steps: int = _DESCENT_STEPS) -> None:
        form = self._form
        for _ in range(20):
            masses = descend(form, masses, steps, self._settings)
            energy, sites = form.excess(masses), np.flatnonzero(masses)
            if energy < self._least - 1e-12 * form.scale:
                self.best, self._least = masses, energy
            if len(sites) * form.size > _MOVE_WORK or self.within(1e-7):
                return
            masses = self._mover.relocated(sites, masses[sites])
            if form.excess(masses) > energy - 1e-9 * form.scale:
                return

    def from_autocorrelation(self) -> None:
        if self._target is not None:
            self.improve(match(self._target, self._generator, _MATCHING_STEPS, self._settings))

    def from_particles(self) -> None:
        found = {}
        for count in _PARTICLES:
            if self._settings.remaining and count * self._form.size <= _MOVE_WORK:
                sites = self._generator.integers(self._form.size, size=count)
                masses = self._mover.relocated(sites, np.full(count, 1 / count))
                found[round(self._form.excess(masses) / self._form.scale, 12)] = masses
        for energy in sorted(found)[:3]:
            if not self.within(1e-7):
                self.improve(found[energy])


def _best_lattice(form: PairEnergyForm) -> Floats:
    """Equal masses on the best subgroup, whose energy is half the potential's mean over it."""
    best, least = np.full(form.size, 1 / form.size), 0.0
    most = form.size - 1 if len(form.shape) == 1 else _LATTICE_POINTS
    for batch in lattices(form.shape, range(1, most + 1)):
        energies = form.centred[tuple(batch.T)].mean(axis=0)
        # Among equals the later wins, as it tends to have fewer points; but not over uniform.
        if energies.min() < min(least + 1e-13 * form.scale, -1e-13 * form.scale):
            points, least = batch[np.argmin(energies)], energies.min()
            best = np.zeros(form.size)
            best[np.ravel_multi_index(tuple(points.T), form.shape)] = 1 / len(points)
    return best


def _centred(form: PairEnergyForm, masses: Floats) -> Floats:
    """A shift that keeps a cluster whole: the seam goes in the middle of the widest gap."""
    shifted = masses.reshape(form.shape)
    for axis, side in enumerate(form.shape):
        taken = np.flatnonzero(np.moveaxis(shifted, axis, 0).reshape(side, -1).any(axis=1))
        gaps = np.diff(taken, append=taken[0] + side)
        widest = np.argmax(gaps)
        shifted = np.roll(shifted, -(taken[widest] + (gaps[widest] + 1) // 2), axis)
    return shifted.ravel()


relocation = Relocation
