"""From any multipliers to a bound, with every residual paid for.

Once the multipliers are moved into their cones, the Lagrangian lies below the objective at every
feasible point. It is a quadratic in z, known to within an entrywise error, and its minimum is a
bound. Where it is strictly convex, that minimum needs no box. An unknown that stands in no
product needs a slope of exactly zero: instead of computing multipliers that give one, we prove
that some lie within the cones and close to ours. A box serves where neither argument does.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from minorant.core.arrays import EPSILON, Booleans, Floats
from minorant.methods.quadratic.rows import Rows
from minorant.methods.quadratic.subspace import Subspace

Box = tuple[Floats, Floats]
_PUSHES = (0.0, 1e-11, 1e-9, 1e-7)


@dataclass(frozen=True, eq=False)
class Witness:
    """A bound, and the choices that gave it, which a proof can follow."""

    bound: float
    multipliers: Floats  #: inside their cones, with the slopes in `loose` cancelled
    margins: Floats  #: how far each multiplier may move and stay in its cone
    loose: Booleans  #: the entries of z that stand in no product and lack a limit
    secants: Floats  #: the weight of (z - lower)(z - upper) that was added, for each entry of z


class Lagrangian:
    """`weight` times the objective, less `multipliers` times the rows. Entry 0 is not used."""

    def __init__(self, rows: Rows, subspace: Subspace, weight: float, multipliers: Floats) -> None:
        self.rows, self.subspace, self.weight = rows, subspace, weight
        self.multipliers = multipliers

    def least(self, box: Box | None = None) -> float:
        """A lower bound over the subspace, or over its part in a box on z. It may be -inf."""
        endless = np.full(len(self.subspace.free), np.inf)
        witness = next(self.witnesses(box or (-endless, endless), _PUSHES), None)
        return -math.inf if witness is None else witness.bound

    def witnesses(self, box: Box, pushes: Sequence[float]) -> Iterator[Witness]:
        """One for each push of the multipliers into their cones that lets the slopes cancel."""
        lower, upper = box
        active = np.append(self.weight != 0, np.ones(self.rows.count - 1, dtype=bool))
        moving = abs(self.subspace.basis) + self.subspace.error
        flat = (np.append(0.0, self.rows.curved(active, possibly=True)) @ moving)[1:] == 0
        loose = flat & ~np.isfinite(upper - lower)
        for push in pushes:
            witness = None
            with np.errstate(all="ignore"), contextlib.suppress(linalg.LinAlgError):
                if found := self._levelled(loose, push):
                    matrix, error, multipliers, margins = found
                    bound, secants = _least_in_box(matrix, error, flat, lower, upper)
                    witness = Witness(bound, multipliers, margins, loose, secants)
            if witness:
                yield witness

    def _enclosed(self, multipliers: Floats, radii: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The matrix in (1, z) and its error, for all multipliers within `radii` of these."""
        weights = np.append(self.weight, -multipliers[1:])
        matrix = self.rows.matrix(weights)
        error = self.rows.error(weights, 1.01 * radii)
        return self.subspace.reduced(matrix), self.subspace.reduced_error(matrix, error)

    def _levelled(self, loose: Booleans, push: float) -> tuple[Floats, ...] | None:
        """The matrix and its error for multipliers that cancel the slopes in `loose` exactly.

        After them come multipliers close to those, and their margins.
        """
        rows, subspace = self.rows, self.subspace
        multipliers, margins = self._inside(self.multipliers, push)
        matrix, error = self._enclosed(multipliers)
        columns = 1 + np.flatnonzero(loose)
        if not (matrix[0, columns].any() or error[0, columns].any()):
            return matrix, error, multipliers, margins
        slopes = (rows.affine @ subspace.basis[:, columns]).toarray()
        basis_error = subspace.error + subspace.rounding * abs(subspace.basis)
        slope_errors = (abs(rows.affine) @ basis_error[:, columns]).toarray()
        if rows.affine_radii.nnz:
            widest = abs(subspace.basis) + subspace.error
            slope_errors += (rows.affine_radii @ widest[:, columns]).toarray()
        for _ in range(2):
            step = self._correction(multipliers, margins, slopes, 2 * matrix[0, columns])
            multipliers, margins = self._inside(multipliers + step, 0.0)
            matrix, error = self._enclosed(multipliers)
        # Moving each multiplier by less than its margin stays in the cones. Some such move
        # cancels the slopes if they are less than the least singular value of what it can reach.
        left = 2 * (np.abs(matrix[0, columns]) + error[0, columns])
        margins *= slopes.any(axis=1)
        reach, reach_error = (margins[:, None] * part for part in (slopes, slope_errors))
        lengths = np.linalg.norm(reach, axis=0)
        needed = (left > 0) | reach_error.any(axis=0) | (lengths > 0)
        if (lengths[needed] == 0).any() or needed.sum() > rows.count:
            return None
        if not np.isfinite(reach).all():
            return None
        singular = np.linalg.svd(reach[:, needed] / lengths[needed], compute_uv=False)
        least = singular.min(initial=1) - np.linalg.norm(reach_error[:, needed] / lengths[needed])
        least -= 8 * (rows.count + len(columns)) * EPSILON * singular.max(initial=0)
        move = 1.01 * np.linalg.norm(left[needed] / lengths[needed]) / least
        if not 0 <= move <= 1:
            return None
        matrix, error = self._enclosed(multipliers, move * margins)
        for part in (matrix, error):
            part[0, columns] = part[columns, 0] = 0
        return matrix, error, multipliers, margins

    def _correction(
        self, multipliers: Floats, margins: Floats, slopes: Floats, left: Floats
    ) -> Floats:
        """The step that cancels the slopes `left`, and is shortest in the cones' own metric."""
        metric = margins[:, None] ** 2 * slopes
        for cone in self.rows.cones:
            if cone.kind == "matrix":
                duals = cone.dual_matrices(multipliers)
                moved = duals @ slopes[cone.span].T.reshape(-1, *duals.shape) @ duals
                metric[cone.span] = moved.reshape(len(left), -1).T
        normal = slopes.T @ metric
        if not (np.isfinite(normal).all() and np.isfinite(left).all()):
            raise linalg.LinAlgError
        scales = np.where(np.diag(normal) > 0, np.diag(normal), np.inf) ** -0.5
        scaled = normal * scales * scales[:, None]
        return metric @ (scales * np.linalg.lstsq(scaled, scales * left, rcond=1e-15)[0])

    def _inside(self, given: Floats, push: float) -> tuple[Floats, Floats]:
        """Multipliers that are surely in their cones, and how far each may move and stay so.

        `push` is the least eigenvalue that they get, relative to the largest multiplier.
        """
        multipliers, margins = given.copy(), np.zeros(len(given))
        if not np.isfinite(given).all():
            raise linalg.LinAlgError
        size = np.abs(given[1:]).max(initial=0) or 1.0
        margins[self.subspace.remaining] = size
        for cone in self.rows.cones:
            own = multipliers[cone.span]
            if cone.kind == "scalar":
                margins[cone.span] = own[:] = np.maximum(own, push * size)
                continue
            duals = cone.dual_matrices(multipliers)
            duals[:] = (duals + duals.mT) / 2
            eigenvalues = np.linalg.eigvalsh(duals)
            rounding_error = 8 * (cone.side + 2) * EPSILON * np.abs(eigenvalues).max(axis=1)
            least = eigenvalues[:, 0] - rounding_error
            shift = np.maximum(push * size - least, 0) * (1 + 8 * EPSILON)
            margin = np.maximum(least, push * size) / (2.5 * cone.side)
            if cone.kind == "gram":
                own[0] += shift[0]
            else:
                duals += shift[:, None, None] * np.eye(cone.side)
            margins[cone.span] = np.repeat(margin, len(own) // len(margin))
        return multipliers, margins


def _least_in_box(
    matrix: Floats, error: Floats, flat: Booleans, lower: Floats, upper: Floats
) -> tuple[float, Floats]:
    """A bound in the box, and the weights of the secants that gave it.

    A flat unknown takes its worse limit. For the others, adding a multiple of the secant
    (z - lower)(z - upper), which is at most 0 in the box, can make the quadratic convex.
    """
    boxed = np.isfinite(upper - lower)
    priced = np.flatnonzero(flat & boxed)
    ends = np.array([lower[priced], upper[priced]])
    slopes, slope_errors = 2 * matrix[0, priced + 1], 2 * error[0, priced + 1]
    slope_errors = slope_errors + (len(priced) + 4) * EPSILON * (np.abs(slopes) + slope_errors)
    linear = float((slopes * ends - slope_errors * np.abs(ends)).min(axis=0).sum())
    kept = np.flatnonzero(np.append(True, ~flat & (matrix[1:].any(axis=1) | error[1:].any(axis=1))))
    matrix, error = matrix[np.ix_(kept, kept)], error[np.ix_(kept, kept)]
    best, chosen = _least(matrix, error), np.zeros(len(lower))
    entries = 1 + np.flatnonzero(boxed[kept[1:] - 1])
    if entries.size:
        low, high = lower[kept[entries] - 1], upper[kept[entries] - 1]
        weights = np.maximum(high - low, 1e-6 * np.abs(high) + 1e-100) ** -2.0
        secants = np.zeros(matrix.shape)
        secants[entries, entries] = weights
        secants[0, entries] = secants[entries, 0] = -weights * (low + high) / 2
        secants[0, 0] = weights @ (low * high)
        sizes = np.abs(secants)
        sizes[0, 0] = (len(entries) + 1) * (weights @ np.abs(low * high))
        spans = np.zeros(len(kept))
        spans[0], spans[entries] = 1, weights**-0.5
        unit = (spans @ np.abs(matrix) @ spans) / len(entries) or 1.0
        last = -math.inf
        for amount in unit * 4.0 ** np.arange(-26, 12):  # the bound is concave in the amount
            spread = error + EPSILON * np.abs(matrix) + 8 * EPSILON * amount * sizes
            value = _least(matrix + amount * secants, spread)
            if value < last:
                break
            if value > best:
                best, chosen[kept[entries] - 1] = value, amount * weights
            last = value
    total = best + linear
    total -= 2 * EPSILON * (abs(best) + abs(linear))
    return (total if math.isfinite(total) else -math.inf), chosen


def _least(matrix: Floats, error: Floats) -> float:
    """A lower bound on (1, z)' Q (1, z) for every z, and every Q within `error` of `matrix`."""
    count = len(matrix)
    rounding = 2 * (count + 2) * EPSILON
    if count == 1:
        return float(matrix[0, 0] - error[0, 0])
    if not ((np.diag(matrix)[1:] > 0).all() and np.isfinite(matrix + error).all()):
        return -math.inf
    scales = np.diag(matrix)[1:] ** -0.5
    hessian = matrix[1:, 1:] * scales * scales[:, None]
    factor, failed = linalg.lapack.dpotrf(hessian)
    if failed:
        return -math.inf
    eigenvalues = np.linalg.eigvalsh(hessian)
    curvature = eigenvalues[0] - 2 * rounding * eigenvalues[-1]
    curvature -= 1.01 * (scales * (error[1:, 1:] @ scales)).max()
    if not curvature > 0:
        return -math.inf
    centre = np.append(1.0, -scales * linalg.lapack.dpotrs(factor, scales * matrix[0, 1:])[0])
    image = matrix @ centre
    rounding_error = 1.01 * (error + rounding * np.abs(matrix)) @ np.abs(centre)
    slope = scales * (np.abs(image) + rounding_error)[1:]
    value = centre @ image - np.abs(centre) @ rounding_error - 1.01 * (slope @ slope) / curvature
    return float(value) if np.isfinite(value) else -math.inf
