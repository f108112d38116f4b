"""Moves that descent cannot make: carrying a whole atom to the best site of the grid.

They use only the potential's values, so kinks and jumps do no harm. In the kernels, the potential
between sites i and j is table[offsets[i] + origin - offsets[j]].
"""

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.core.jit import kernel
from minorant.forms.mass_energy import Convolution

_GAIN = 1e-12
_SWEEPS = 40


def relocated(
    energy: Convolution, masses: Floats, species: int, sites: Integers, weights: Floats
) -> Floats:
    """The masses after one species' atoms have moved, one at a time, until none gains by it."""
    tables, offsets, origin = energy.tables
    masses, sites, count = masses.copy(), sites.astype(np.int64), masses.shape[1]
    masses[species] = np.bincount(sites, weights, count)
    field = (energy.interaction(masses) + energy.external)[species]
    # The sites come in runs whose offsets are consecutive.
    runs = np.flatnonzero(np.diff(offsets, prepend=-2, append=-2) != 1)
    gain = _GAIN * energy.scale
    _relocate(tables[species, species], offsets, origin, runs, field, sites, weights, gain)
    masses[species] = np.bincount(sites, weights, count)
    return masses


@kernel
def _relocate(
    table: Floats,
    offsets: Integers,
    origin: int,
    runs: Integers,
    field: Floats,
    sites: Integers,
    weights: Floats,
    gain: float,
) -> None:
    for _ in range(_SWEEPS):
        moved = False
        for atom in range(len(sites)):
            site = sites[atom]
            _add(table, offsets, origin - offsets[site], runs, field, -weights[atom])
            best, least = site, field[site] - gain
            for point in range(len(field)):
                if field[point] < least:
                    best, least = point, field[point]
            _add(table, offsets, origin - offsets[best], runs, field, weights[atom])
            sites[atom], moved = best, moved or best != site
        if not moved:
            return


@kernel
def _add(
    table: Floats, offsets: Integers, shift: int, runs: Integers, field: Floats, mass: float
) -> None:
    for run in range(len(runs) - 1):
        start = runs[run]
        source, target = table[offsets[start] + shift :], field[start:]
        for step in range(runs[run + 1] - start):
            target[step] += mass * source[step]
