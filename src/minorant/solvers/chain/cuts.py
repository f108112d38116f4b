"""Steepest descent by minimum cuts, on grids that halve.

A sum of convex functions of differences is least, over multiples of a step, exactly when raising
no subset of the phases by that step lowers it. The best subset is a minimum cut. After the step
is halved the minimizer is near, so each scale takes few cuts, and the last flow is the certificate.

Source: V. Kolmogorov and A. Shioura, New algorithms for convex cost tension problem with
application to computer vision (2009).
"""

import numpy as np

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.settings import Settings
from minorant.forms.chain.form import ChainForm
from minorant.solvers.chain import smoothed
from minorant.solvers.chain.flow import Network
from minorant.solvers.chain.grid import Grid, Run
from minorant.solvers.interior import Stop

#: From this many parabolas, and this size of the grid, a smoothed start saves time.
_MANY, _FINE = 100, 1000
_FINEST_WIDTH = 200_000  # widths in a period


def solve(form: ChainForm, settings: Settings) -> Run:
    grid, network = Grid.of(form), Network(form)
    first, second = form.pairs
    cells, cuts, stop = np.zeros(form.size, dtype=np.int64), 0, Stop.CONVERGED
    scales = grid.size.bit_length()
    if form.size >= _MANY and grid.size >= _FINE:
        width = max(1.0, grid.size / _FINEST_WIDTH)
        phases, slopes = smoothed.minimizer(form, width / grid.size, settings)
        network.flows[:], scales = slopes * form.weights, int(width).bit_length()
        cells = (np.floor(phases * grid.size + 0.5).astype(np.int64) >> (scales - 1)) << (
            scales - 1
        )
    for power in reversed(range(scales)):
        progress.report(f"minimum cuts: steps of {2**power / grid.size:.1e}")
        slopes = _mean_slopes(grid, 2**power)
        # Exact arithmetic needs at most one cut for each phase; the limit only guards rounding.
        for _ in range(4 * form.size + 8):
            if not settings.remaining:
                return Run(grid.phases(cells), network.subgradient, cuts, Stop.TIME)
            coarse = cells >> power
            apart = coarse.take(second) - coarse.take(first)
            rising, surplus = network.balance(
                form.pulls, slopes.take(apart), slopes[1:].take(apart)
            )
            cuts += 1
            if not surplus:
                break
            cells[rising] += 2**power
        stop = Stop.STALLED if surplus else Stop.CONVERGED
    return Run(grid.phases(cells), network.subgradient, cuts, stop)


def _mean_slopes(grid: Grid, step: int) -> Floats:
    """The mean slope over each whole step, between infinite ends.

    It is summed from the jumps, because differences of the pair energy would lose digits.
    """
    count = grid.size // step
    cell, inside = np.divmod(grid.positions, step)
    late = grid.jumps * inside / step
    rises = np.bincount(cell, grid.jumps - late, count + 2) + np.bincount(cell + 1, late, count + 2)
    return np.concatenate([[-np.inf], grid.slope.slopes[1] + np.cumsum(rises[:count]), [np.inf]])
