"""The Lagrange multipliers of a local minimizer, by least squares on its active constraints."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats
from minorant.numerics.local.linear import least_squares
from minorant.numerics.local.problem import (
    Problem,
    ScaledProblem,
    natural_units,
    rescaled,
    row_lengths,
    stacked,
)
from minorant.numerics.local.projection import ActiveRows


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The gradient of the objective is the sum of the constraints' gradients times these.

    So each is the rate at which the minimum changes with the right side of `row == 0`,
    `row >= 0` or `x = limit`. `inequalities` has one array (count, side, side) for each set, and
    `box` is positive at a lower limit. Where they are not unique, these are small ones.
    `residual` is the share of the gradient's terms that they leave unexplained: near zero, unless
    the point is no minimizer or no multipliers exist.
    """

    equalities: Floats
    inequalities: tuple[Floats, ...]
    box: Floats
    residual: float


@np.errstate(all="ignore")
def multipliers(problem: Problem, point: Floats) -> Multipliers:
    """The multipliers of the equalities, the inequalities and the box at a local minimizer."""
    equalities = np.zeros(len(problem.equalities))
    matrices = [np.zeros(len(p.entries)).reshape(-1, p.side, p.side) for p in problem.inequalities]
    if not len(point):
        return Multipliers(equalities, tuple(matrices), np.zeros(0), 0.0)
    scaled = ScaledProblem(problem, natural_units(problem, point))
    rows, box, residual = fitted(scaled, point / scaled.units, 1e-8)
    targets = [target for target in (equalities, *matrices) if len(target)]
    for target, values in zip(targets, rows, strict=True):
        target.ravel()[:] = values
    return Multipliers(equalities, tuple(matrices), box / scaled.units, residual)


def fitted(
    scaled: ScaledProblem, point: Floats, margin: float
) -> tuple[list[Floats], Floats, float]:
    """The multipliers of each set of constraints, those of the box, and the residual.

    A constraint counts as active if it is within `margin` of binding.
    """
    gradient = np.ones(1) @ scaled.objective.jacobian(point)
    parts = [ActiveRows.at(*part, point, margin) for part in scaled.constraints]
    sides = 1.0 * (point - scaled.lower <= margin) - (scaled.upper - point <= margin)
    limited = np.flatnonzero((sides != 0) | (scaled.upper - scaled.lower <= 2 * margin))
    limits = sparse.eye_array(len(point), format="csr")[limited]
    rows = stacked([*(part.gradients for part in parts), limits])
    # The sign that each multiplier must have, or 0. Off the diagonal of a matrix there is none.
    signs = [
        np.resize(np.eye(side) if side else 0.0, len(part.chosen))[part.chosen]
        for part, (_, side) in zip(parts, scaled.constraints, strict=True)
    ]
    found = _signed_fit(rows, gradient, np.concatenate([*signs, sides[limited]]))
    *own, at_limits = np.split(
        found, np.cumsum([len(part.residuals) for part in parts]).astype(int)
    )
    full = [np.zeros(len(part.chosen)) for part in parts]
    for target, part, values in zip(full, parts, own, strict=True):
        target[part.chosen] = values
        if part.vectors is not None:
            blocks = target.reshape(part.vectors.shape)
            blocks[:] = part.vectors @ ((blocks + blocks.mT) / 2) @ part.vectors.mT
    box = np.zeros(len(point))
    box[limited] = at_limits
    curvature = abs(scaled.objective.hessian(point, np.ones(1))).max()
    size = max(np.abs(gradient).max(), 1e-6 * curvature) or 1.0
    residual = float(np.abs(gradient - found @ rows).max() / size)
    return full, box, residual if residual >= 0 else np.inf


def _signed_fit(rows: sparse.csr_array, gradient: Floats, signs: Floats) -> Floats:
    """Least squares for `weights @ rows = gradient`. Rows whose weight has the wrong sign leave."""
    lengths = row_lengths(rows)
    kept = np.flatnonzero(lengths)
    while True:
        unit = rescaled(rows[kept], 1 / lengths[kept]).T.tocsr()
        fit = least_squares(unit.toarray() if len(gradient) <= 100 else unit, gradient)
        wrong = -signs[kept] * fit
        if not (worst := wrong.max(initial=0)) > 1e-9 * np.abs(fit).max(initial=0):
            weights = np.zeros(len(signs))
            weights[kept] = np.where(wrong > 0, 0, fit) / lengths[kept]
            return weights
        kept = kept[wrong < worst / 2]
