"""The quasiparticle algorithm of Scheidsteger, Urbschat, Griffiths and Schellnhuber.

The phases are particles on a circle, under external forces and pair forces. The slope B is
replaced by B*, which keeps the kinks of order up to M. Clusters move until they collide at a kink
(horizontal shifts) and share out their forces (vertical shifts) until one is left. A linear
program then tests whether its forces can balance, and if not, says where to split it. If they
balance for B* but not for B, M is doubled and all starts again from the present phases.

The paper solves that linear program with a tableau. It is a parametric flow problem, so here
Newton's method on minimum cuts solves it, which resolves forces down to rounding.
"""

from collections.abc import Iterator

import numpy as np

from minorant.core import progress
from minorant.core.arrays import Booleans, Floats, Integers
from minorant.core.settings import Settings
from minorant.forms.chain.coupling import Staircase
from minorant.forms.chain.form import ChainForm
from minorant.solvers.chain.flow import Network
from minorant.solvers.chain.grid import Grid, Run
from minorant.solvers.interior import Stop

_FIRST_ORDER = 2


def solve(form: ChainForm, settings: Settings) -> Run:
    search, shifts, stop = _Search(form, np.random.default_rng(settings.seed)), 0, Stop.CONVERGED
    for _ in search.shifts():
        shifts += 1
        if not settings.remaining:
            stop = Stop.TIME
            break
    return Run(search.grid.phases(search.cells), search.network.subgradient, shifts, stop)


def truncated(grid: Grid, order: int) -> Staircase:
    """B*: between the kinks up to an order, it lies halfway between the ends of B."""
    exact = grid.slope
    (kept,) = np.nonzero(np.pad(np.abs(grid.orders), 1) <= order)
    halfway = (exact.slopes[kept[:-1] + 1] + exact.slopes[kept[1:]]) / 2
    return Staircase(exact.kinks[kept], np.concatenate([[-np.inf], halfway, [np.inf]]))


def _loads(form: ChainForm, slopes: Floats) -> Floats:
    """eta: the sum of the forces that each quasiparticle exerts on the others."""
    (first, second), forces = form.pairs, form.weights * slopes
    return np.bincount(second, forces, form.size) - np.bincount(first, forces, form.size)


class _Search:
    """The whole algorithm. `cells` are always in order, so it can be stopped after any shift."""

    def __init__(self, form: ChainForm, random: np.random.Generator) -> None:
        self.form, self.random = form, random
        self.grid, self.network = Grid.of(form), Network(form)
        self.cells = np.sort(random.integers(self.grid.size, size=form.size))

    def shifts(self) -> Iterator[None]:
        order, highest = _FIRST_ORDER, np.abs(self.grid.orders).max(initial=0)
        while True:
            progress.report(f"quasiparticles: kinks up to order {order}")
            slope = truncated(self.grid, order)
            clusters = _Clusters(self.form, slope, self._nudged())
            yield from clusters.gather()
            self.cells = clusters.offsets - clusters.offsets[0]
            while (rising := self._facet(slope)) is not None:
                self._split(slope, rising)
                yield
            if self._facet(self.grid.slope) is None or order >= highest:
                return
            order *= 2

    @property
    def _apart(self) -> Integers:
        first, second = self.form.pairs
        return self.cells[second] - self.cells[first]

    def _nudged(self) -> Floats:
        """The cells moved off every kink, by less than one cell and still in order."""
        nudges = np.sort(self.random.uniform(0, 0.5, self.form.size))
        return self.cells * (1 - 0.5 / self.grid.size) + nudges

    def _facet(self, slope: Staircase) -> Booleans | None:
        """The linear-optimization test: None if the pulls lie in the subdifferential.

        Otherwise the ray from a vertex towards them leaves it at lambda < 1, through a facet that
        parts the quasiparticles in two. Those that must rise are returned.
        """
        low, high = slope.interval(self._apart)
        vertex = _loads(self.form, np.where(np.isfinite(high), high, low))
        ray, extent, facet = self.form.pulls - vertex, 1.0, None
        while True:
            rising, surplus = self.network.balance(vertex + extent * ray, low, high)
            outward = ray[rising].sum()
            if not surplus or outward <= 0:
                return facet
            facet, extent = rising, extent - surplus / outward
            if extent <= 0:
                return facet

    def _split(self, slope: Staircase, rising: Booleans) -> None:
        """Raise one side of a facet until it collides with the other."""
        (first, second), apart, kinks = self.form.pairs, self._apart, slope.kinks
        growing = apart[rising[second] & ~rising[first]]
        shrinking = apart[rising[first] & ~rising[second]]
        above = kinks[kinks.searchsorted(growing, "right")] - growing
        below = shrinking - kinks[kinks.searchsorted(shrinking) - 1]
        self.cells[rising] += np.append(above, below).min()


class _Clusters:
    """Rigid groups in motion. A quasiparticle is at its cluster's base plus a whole offset.

    A pair from two clusters lies between the kinks `above - 1` and `above`, at the slope there.
    """

    def __init__(self, form: ChainForm, slope: Staircase, positions: Floats) -> None:
        self.form, self.slope, self.bases = form, slope, positions
        self.first, self.second = form.pairs
        self.labels, self.offsets = np.arange(form.size), np.zeros(form.size, dtype=np.int64)
        self.above = slope.kinks.searchsorted(
            positions[self.second] - positions[self.first], "right"
        )
        self.forces = slope.slopes[self.above]

    def gather(self) -> Iterator[None]:
        """Shift until the cluster is complete.

        Rejecting a collision only saves later work, and may go on for ever, so it is rationed.
        """
        rejections = self.form.size * len(self.slope.kinks)
        while (self.labels != self.labels[0]).any():
            net = self.form.pulls - _loads(self.form, self.forces)
            pair, kink, moved = self._horizontal_shift(net)
            rejections -= not self._vertical_shift(net, pair, kink, moved and rejections > 0)
            yield

    def _horizontal_shift(self, net: Floats) -> tuple[int, int, bool]:
        """Move each cluster with its mean force: the first pair to collide, where, and if later."""
        speeds = np.bincount(self.labels, net)[self.labels] / np.bincount(self.labels)[self.labels]
        speeds = speeds - speeds[0]
        speeds = (
            speeds / np.abs(speeds).max() if speeds.any() else 1.0 * (self.labels != self.labels[0])
        )
        parting = speeds[self.second] - speeds[self.first]
        (moving,) = np.nonzero(np.abs(parting) > 0)
        positions, parting = self.bases + self.offsets, parting[moving]
        kinks = self.slope.kinks[self.above[moving] - (parting < 0)]
        times = (kinks - positions[self.second[moving]] + positions[self.first[moving]]) / parting
        soonest = times.argmin()
        self.bases = self.bases + max(times[soonest], 0.0) * speeds
        return moving[soonest], kinks[soonest], abs(times[soonest] * parting[soonest]) > 1e-6

    def _vertical_shift(self, net: Floats, pair: int, kink: int, may_reject: bool) -> bool:
        """Even out the net forces over two collided clusters, and join them if a bond holds."""
        j, k = self.first[pair], self.second[pair]
        joining = self.labels == self.labels[k]
        members = joining | (self.labels == self.labels[j])
        offsets = self.offsets + joining * (self.offsets[j] + kink - self.offsets[k])
        (inside,) = np.nonzero(members[self.first] & members[self.second])
        first, second = self.first[inside], self.second[inside]
        apart = offsets[second] - offsets[first]
        low, high = self.slope.interval(apart)
        change = (net[second] - net[first]) / (members.sum() * self.form.weights[inside])
        self.forces[inside] = forces = np.clip(self.forces[inside] + change, low, high)
        across = joining[first] != joining[second]
        if may_reject and not (across & (low < forces) & (forces < high)).any():
            self.above[inside] = self.slope.kinks.searchsorted(apart) + (forces > low)
            return False
        self.offsets = offsets
        self.bases[joining], self.labels[joining] = self.bases[j], self.labels[j]
        return True
