"""Moves that descent cannot make: carrying a whole atom to the best place on the grid.

They use only the potential's values, so kinks and jumps do no harm. In the kernels, the
potential between points i and j is table[places[i] + origin - places[j]].
"""

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.core.jit import kernel
from minorant.forms.orbits import doubled
from minorant.forms.pair_energy import PairEnergyForm

_GAIN = 1e-12
_SWEEPS = 40


class Mover:
    def __init__(self, form: PairEnergyForm) -> None:
        self._form = form
        self._table, self._places = doubled(form.centred / form.scale)
        self._origin = int(np.ravel_multi_index(form.shape, [2 * n for n in form.shape]))

    def relocated(self, sites: Integers, weights: Floats) -> Floats:
        """The masses after atoms have moved, one at a time, until none gains by it."""
        form, sites = self._form, sites.astype(np.int64)
        field = form.field(np.bincount(sites, weights, form.size)) / form.scale
        _relocate(self._table, self._places, self._origin, form.shape[-1], field, sites, weights)
        return np.bincount(sites, weights, form.size)


@kernel
def _relocate(
    table: Floats,
    places: Integers,
    origin: int,
    row: int,
    field: Floats,
    sites: Integers,
    weights: Floats,
) -> None:
    for _ in range(_SWEEPS):
        moved = False
        for atom in range(len(sites)):
            site = sites[atom]
            _add(table, places, origin - places[site], row, field, -weights[atom])
            best, least = site, field[site] - _GAIN
            for point in range(len(field)):
                if field[point] < least:
                    best, least = point, field[point]
            _add(table, places, origin - places[best], row, field, weights[atom])
            sites[atom], moved = best, moved or best != site
        if not moved:
            return


@kernel
def _add(table: Floats, places: Integers, shift: int, row: int, field: Floats, mass: float) -> None:
    for start in range(0, len(field), row):
        source, target = table[places[start] + shift :], field[start:]
        for step in range(row):
            target[step] += mass * source[step]
