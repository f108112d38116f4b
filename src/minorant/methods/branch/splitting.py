"""Where to split a box: along the unknown that carries most of the relaxation's error."""

import numpy as np

from minorant.core.arrays import Floats
from minorant.reductions.narrowing.system import Box, System

_RESOLUTION = 1e-9  # of a range, relative to its ends, below which it is not split


class Splitter:
    """`root` is the box against which a range counts as wide."""

    def __init__(self, system: System, root: Box) -> None:
        self._system, self._root = system, root[1] - root[0]
        self._factors = system.factors.tocoo()
        # Equalities that say that a product vanishes, as complementarity conditions do.
        rows = np.flatnonzero(system.equal & (np.diff(system.starts)[: system.constraints] == 1))
        self._vanishing = np.isin(np.arange(len(system.left)), system.columns[system.starts[rows]])

    @np.errstate(all="ignore")
    def split(
        self, box: Box, point: Floats | None, columns: Floats | None, weights: Floats | None
    ) -> tuple[int, float] | None:
        """From the relaxed point, the relaxed value of each monomial, and the rows' multipliers.

        None if no range can be split.
        """
        system, (lower, upper) = self._system, box
        width = upper - lower
        free = np.zeros(system.size, dtype=bool)
        free[system.nonlinear] = True
        free &= (width >= _RESOLUTION * np.abs(box).min(axis=0)) & (width > 1e-100)
        for k, roots in system.sets.items():
            free[k] &= ((roots[:, 1] >= lower[k]) & (roots[:, 0] <= upper[k])).sum() > 1
        if not free.any():
            return None
        known = point is not None
        point = np.clip(
            np.nan_to_num((lower + upper) / 2, posinf=0, neginf=0) if point is None else point, *box
        )
        # An unlimited range counts as wide, the less so the further out it starts.
        self._root = np.where(np.isfinite(self._root), self._root, width)
        share = np.where(np.isfinite(width), width / np.maximum(self._root, width), 1.0)
        inside = np.minimum(point - lower, upper - point) / width
        share = (
            np.nan_to_num(share)
            * free
            * (0.1 + np.where(np.isfinite(width), np.nan_to_num(inside), 0.5))
        )

        errors = self._errors(box, point, columns, weights)
        owners, unknowns = self._factors.row, self._factors.col
        parts = self._factors.data * share[unknowns]
        parts /= np.bincount(owners, parts, len(errors))[owners]
        scores = np.bincount(unknowns, np.nan_to_num(parts) * errors[owners], system.size)
        unlimited = free & np.isinf(width)
        if not known and unlimited.any():
            scores = unlimited / (1 + np.nan_to_num(np.abs(box).min(axis=0), posinf=0))
        paired = known and errors[self._vanishing].max(initial=0) > 1e-3 * errors.max()
        if paired and (found := self._complementary(box, point, errors)):
            return found
        unknown = int((scores if scores.max() > 0 else share + free).argmax())
        return unknown, self._value(unknown, lower[unknown], upper[unknown], point[unknown])

    def _errors(
        self, box: Box, point: Floats, columns: Floats | None, weights: Floats | None
    ) -> Floats:
        """For each monomial: how far it may be from its factors' product, times its influence."""
        system = self._system
        low, high = system.ranges(box)
        exact = system.ranges((point, point))[0]
        spans = np.where(np.isfinite(high - low), high - low, np.maximum(np.abs(exact), 1))
        end = system.starts[system.constraints]
        rows, own, sizes = system.rows[:end], system.columns[:end], np.abs(system.values[:end])
        sizes = sizes * (own > 0)
        evenly = 1 / np.bincount(rows, sizes * spans[own], system.constraints)
        evenly = np.nan_to_num(evenly, posinf=0)
        if weights is not None and (total := np.abs(weights) @ np.where(evenly > 0, 1 / evenly, 0)):
            evenly = np.abs(weights) / total + 0.05 * evenly / len(evenly)
        influence = np.bincount(own, evenly[rows] * sizes, len(low))
        if columns is None:
            # The error of an envelope is of second order in the widths.
            reach = np.maximum(np.abs(low), np.abs(high))
            share = np.nan_to_num(spans / reach)
            second = np.where(system.right < 0, share[system.left], share[system.right])
            distance = np.nan_to_num(reach * share[system.left] * second, nan=1.0, posinf=1.0)
        else:
            distance = np.abs(columns - exact)
        distance[: system.first] = 0
        return np.nan_to_num(influence * distance)

    def _complementary(self, box: Box, point: Floats, errors: Floats) -> tuple[int, float] | None:
        """Part a factor's zero from the rest, where the other factor must then vanish."""
        column = int((errors * self._vanishing).argmax())
        unknowns = self._factors.col[self._factors.row == column]
        lower, upper = box[0][unknowns], box[1][unknowns]
        sliver = 1e-9 * np.where(np.isfinite(self._root), self._root, np.abs(point))[unknowns]
        for k in np.argsort(upper - lower):
            if lower[k] == 0 and upper[k] > 2 * sliver[k] > 0:
                return int(unknowns[k]), float(sliver[k])
        return None

    def _value(self, unknown: int, low: float, high: float, relaxed: float) -> float:
        if (roots := self._system.sets.get(unknown)) is not None:
            between = (roots[1:, 0] + roots[:-1, 1]) / 2
            between = between[(between > low) & (between < high)]
            return float(between[np.abs(between - relaxed).argmin()])
        if np.isinf(low) and np.isinf(high):
            return 0.0
        if np.isinf(high - low):
            end, sign = (low, 1) if np.isinf(high) else (high, -1)
            return float(
                sign * max(2 * sign * relaxed, 8 * sign * end, 1.0) if sign * end >= 0 else 0
            )
        middle = (low + high) / 2
        return float(
            np.clip((relaxed + middle) / 2, low + 0.2 * (high - low), high - 0.2 * (high - low))
        )
