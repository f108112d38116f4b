"""A bound for all probability measures on the torus, from cosine coefficients on a grid.

Let K be the multilinear interpolant of the grid values K_j. Its Fourier coefficients are the
grid's times squared sinc factors, so none is negative, and every probability measure has an
energy of at least (1/2) inf (W - K). The infimum is bounded below box by box, inside the cells
of the grid and within [-T/2, T/2], so that no box crosses the seam. On each box, the better of:

1. the least value of W, less the greatest of K at the corners;
2. the least of W - K at the corners, less how far W can sag below its own interpolant.

Multilinear interpolation is linear interpolation along each axis in turn, and each turn
averages. So the sags add up over the axes, and no mixed derivative enters. Along a side of
length h the sag is at most h^2 / 8 times the greatest curvature, and at most h / 4 times the
spread of the slope. The first covers smooth parts and concave kinks, the second convex kinks,
and rule 1 cusps and jumps. All ranges come from interval arithmetic on the declared expression.

The boxes with the lowest bounds are cut up until little is lost or the budget ends.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from minorant.core import progress
from minorant.core.arrays import EPSILON, Booleans, Floats, Integers, unique_rows
from minorant.forms.pair_energy import PairEnergyForm
from minorant.model.potential import Potential
from minorant.numerics import elementary
from minorant.numerics.fourier_sums import fourier_sum

_CELL = 2**24  # box ends are whole numbers, in these units to a cell of the grid
_PIECES = {1: 16, 2: 4, 3: 2}
_SAMPLES = {1: (1e-4, 0.25, 0.5, 0.75, 1 - 1e-4), 2: (1e-4, 0.5, 1 - 1e-4), 3: (1e-4, 1 - 1e-4)}
_ROUNDS = 30
_WORK = 400_000  # boxes times images, after the first round
_FIRST_WORK = 1e6


@dataclass(frozen=True)
class ContinuumBound:
    """A bound, or None and the reason."""

    value: float | None
    reason: str | None = None


def continuum_bound(
    form: PairEnergyForm, coefficients: Floats, proved: bool = False
) -> ContinuumBound:
    """No coefficient may be negative. A proof bounds the same boxes again, by Arb's functions."""
    if form.declared is None:
        return ContinuumBound(None, "The potential is known on the grid only.")
    search = _Search(form, form.declared, coefficients)
    low, high = search.cells()
    budget, pieces = _WORK / search.potential.terms, _PIECES[len(form.shape)]
    bounds, cuts = search.bound(low, high)
    for _ in range(_ROUNDS):
        progress.report(f"bounding the potential between grid points, on {len(low):,} boxes")
        cuts &= high - low >= pieces
        order = np.argsort(bounds, kind="stable")
        order = order[bounds[order] < search.target]
        costs = np.cumsum(pieces ** cuts[order].sum(axis=1))
        chosen = order[costs <= max(budget / 3, min(budget, 64))]
        if not (len(chosen) and cuts[chosen[0]].any()):
            break
        parts = _cut(low[chosen], high[chosen], cuts[chosen], pieces)
        budget -= len(parts[0])
        low, high, bounds, cuts = (
            np.concatenate([np.delete(old, chosen, axis=0), new])
            for old, new in zip(
                (low, high, bounds, cuts), (*parts, *search.bound(*parts)), strict=True
            )
        )
    if proved:
        with elementary.proved():
            bounds, _ = _Search(form, form.declared, coefficients, proved).bound(low, high)
    worst = int(np.argmin(bounds))
    if np.isfinite(bounds[worst]):
        return ContinuumBound(float(bounds[worst]) / 2)
    torus, centre = form.declared.torus, (low[worst] + high[worst]) / 2 / search.denominators
    place = ", ".join(
        f"{x} = {round(share, 6) * float(period) + 0.0:.4g}"
        for x, share, period in zip(torus.coordinates, centre, torus.periods, strict=True)
    )
    return ContinuumBound(
        None,
        f"The potential could not be bounded near {place}, between the points of the grid. It "
        "may be unbounded or undefined there, or a quotient of two vanishing terms.",
    )


def lowered(form: PairEnergyForm) -> Floats:
    """Grid values whose interpolant lies about below the potential. It only guides a solver.

    Where the potential sags below the interpolant, the corners of the cell go down: each in
    proportion to its height over the sagging value, so that a jump is moved and not dug under.
    """
    assert form.declared is not None
    search = _Search(form, form.declared, np.zeros(form.shape))
    low, high = search.cells()
    dimension, values = len(form.shape), form.potential
    corners = np.array(list(itertools.product((0, 1), repeat=dimension)))
    places = tuple(((low[:, None] // _CELL + corners) % form.shape).T)
    heights, drops = values[places], np.zeros((len(corners), len(low)))
    for shares in itertools.product(_SAMPLES[dimension], repeat=dimension):
        points = low + ((high - low) * shares).astype(np.int64)
        sampled = search.potential.on(points, None, search.denominators).value.middle
        across = points % _CELL / _CELL
        weights = np.where(corners[:, None], across, 1 - across).prod(axis=2)
        with np.errstate(all="ignore"):
            sag = (weights * heights).sum(axis=0) - sampled
            above = np.maximum(heights - sampled, 0)
            drops = np.fmax(drops, above * sag / (weights * above).sum(axis=0))
    deepest = np.zeros(len(form.orbits))
    np.maximum.at(deepest, form.orbits.labels.reshape(form.shape)[places], drops)
    return values - deepest[form.orbits.labels].reshape(form.shape)


def _cut(low: Integers, high: Integers, cuts: Booleans, pieces: int) -> tuple[Integers, Integers]:
    for axis in range(low.shape[1]):
        counts = np.where(cuts[:, axis], pieces, 1)
        parents = np.repeat(np.arange(len(low)), counts)
        ranks = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
        low, high, cuts, counts = low[parents], high[parents], cuts[parents], counts[parents]
        start, width = low[:, axis].copy(), high[:, axis] - low[:, axis]
        low[:, axis] = start + width * ranks // counts
        high[:, axis] = start + width * (ranks + 1) // counts
    return low, high


class _Search:
    def __init__(
        self, form: PairEnergyForm, declared: Potential, coefficients: Floats, proved: bool = False
    ) -> None:
        self._form, self.denominators = form, np.array(form.shape) * _CELL
        # An even function needs half the box. A mirror halves it again, once K shares it: the
        # mean of K and its mirror image has no negative coefficient either.
        self._halved = list(declared.mirrored)
        kernel, self._error = fourier_sum(coefficients, proved)
        for axis in np.flatnonzero(self._halved).tolist():
            kernel = (kernel + np.roll(np.flip(kernel, axis), 1, axis)) / 2
        if not all(self._halved):
            self._halved[self._halved.index(False)] = True
        self._kernel = kernel
        self._error += 64 * EPSILON * float(np.abs(kernel).max())
        self._on_grid = self._seen = float((form.potential - kernel).min())
        images = _FIRST_WORK * 2 ** sum(self._halved) / form.size
        tolerance = 1e-9 if kernel.ndim == 1 else 1e-3 / max(form.shape) ** 2
        self.potential = Potential.of(declared.expression, declared.torus, tolerance, images)

    @property
    def target(self) -> float:
        """A box above this needs no work: the least value seen is not much higher."""
        return self._seen - 0.05 * (self._on_grid - self._seen) - 1e-7 * self._form.scale

    def cells(self) -> tuple[Integers, Integers]:
        edges = []
        for side, halved in zip(self._form.shape, self._halved, strict=True):
            half = np.minimum(np.arange((side + 1) // 2 + 1) * _CELL, side * _CELL // 2)
            edges.append(half if halved else np.concatenate([-half[:0:-1], half]))
        low, high = (
            np.stack(np.meshgrid(*(e[part] for e in edges), indexing="ij"), -1).reshape(
                -1, len(edges)
            )
            for part in (slice(None, -1), slice(1, None))
        )
        return low, high

    def bound(self, low: Integers, high: Integers) -> tuple[Floats, Booleans]:
        """A lower bound on W - K for each box, and the axes along which cutting would raise it."""
        count, dimension = low.shape
        ends = np.array(list(itertools.product((False, True), repeat=dimension)))
        corners = np.where(ends, high[:, None], low[:, None]).reshape(-1, dimension)
        distinct, ranks = unique_rows(corners + self.denominators)
        corners, ranks = distinct - self.denominators, ranks.reshape(count, -1)
        kernel = interpolate(self._kernel, corners // _CELL, corners % _CELL / _CELL)
        at_corners = self.potential.on(corners, None, self.denominators).value
        inside = self.potential.on(low, high, self.denominators)
        sags = np.empty((count, dimension))
        with np.errstate(all="ignore"):
            seen = at_corners.low - kernel
            self._seen = float(seen[np.isfinite(seen)].min(initial=self._seen))
            for axis, (slope, curvature) in inside.along.items():
                side = (high[:, axis] - low[:, axis]) / self.denominators[axis]
                smooth = side**2 / 8 * np.maximum(curvature.high, 0)
                sags[:, axis] = np.fmin(smooth, side / 4 * (slope.high - slope.low))
            sags[np.isnan(sags)] = np.inf
            by_range = inside.value.low - kernel[ranks].max(axis=1)
            least, sag = seen[ranks].min(axis=1), sags.sum(axis=1)
            by_sag = least - sag - 16 * EPSILON * (np.abs(least) + sag)
            bounds = np.fmax(by_range, by_sag) - self._error
            bounds -= 8 * EPSILON * np.abs(bounds)
        largest = sags.max(axis=1, keepdims=True)
        cuts = (sags >= largest / 4) | np.isinf(largest)
        return np.where(np.isnan(bounds), -np.inf, bounds), cuts


def interpolate(values: Floats, cells: Integers, shares: Floats) -> Floats:
    """The periodic multilinear interpolant, at `shares` of the way across some cells."""
    total = np.zeros(len(cells))
    for corner in itertools.product((0, 1), repeat=values.ndim):
        weights = np.where(corner, shares, 1 - shares).prod(axis=1)
        total += weights * values[tuple(((cells + corner) % values.shape).T)]
    return total
