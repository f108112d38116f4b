"""The Lagrange multiplier of each scalar constraint that is not pointwise, as it was written.

The structured problem has multipliers for its own rows and its box. A declared constraint may have
become either, or may have been squared, as one on a norm is. So it collects those of the rows whose
gradient at the candidate is parallel to that of its left side less its right side.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from scipy import sparse

from minorant.core.arrays import Floats
from minorant.core.errors import InputError
from minorant.core.findings import Findings
from minorant.discretize.algebra import functionals_in
from minorant.driver.route import Path
from minorant.forms.structured import StructuredProblem
from minorant.model.derivatives import derivative
from minorant.model.numeric import evaluate
from minorant.numerics.local.multipliers import multipliers

_STATIONARY = 1e-4  # the residual above which a point is taken to have no multipliers
_MOST = 2000


@dataclass(frozen=True)
class MultiplierDetails:
    """Each is the rate at which the optimum changes with a right side, or None if it has none."""

    multipliers: tuple[float | None, ...]


def declared_multipliers(path: Path, point: Floats | None) -> Findings:
    problem = path.discretized.problem
    ordered = (problem.constraints[k] for k in problem.written_order())
    written = [c.written for c in ordered if c.written is not None and not c.pointwise]
    rates: list[float | None] = [None] * len(written)
    if point is not None and 0 < len(written) <= _MOST and hasattr(path.discretized, "functional"):
        try:
            rates = _rates(path, written, point) or rates
        except InputError:  # the problem has no structured form
            return Findings()
    return Findings((MultiplierDetails(tuple(rates)),))


def _rates(path: Path, written: list[sympy.Expr], point: Floats) -> list[float | None] | None:
    form = path.discretized.form(StructuredProblem)
    size = form.size - len(form.auxiliary)
    if size != getattr(path.discretized, "size", size):  # it has appended unknowns
        return None
    point = form.completed(point[:size])
    found = multipliers(form, point)
    if not found.residual <= _STATIONARY:
        return None
    blocks, weights = [form.equalities.jacobian(point)], [found.equalities]
    for part, own in zip(form.inequalities, found.inequalities, strict=True):
        blocks += [part.entries.jacobian(point)] * (part.side == 1)
        weights += [own.ravel()] * (part.side == 1)
    rows = sparse.vstack(
        [*map(sparse.csr_array, blocks), sparse.eye_array(form.size)], format="csr"
    )
    # An auxiliary unknown moves with the functional that it names, which cancels its own row.
    named = len(form.auxiliary)
    rows = (rows[:, :size] + rows[:, size:] @ rows[:named, :size])[named:]
    left = np.concatenate([*weights, found.box])[named:]
    # Angles mean something only once each unknown is measured in its own size.
    kinds = np.arange(size) if form.kinds is None else form.kinds[:size]
    sizes = np.zeros(kinds.max(initial=0) + 1)
    np.maximum.at(sizes, kinds, np.abs(point[:size]))
    units = np.where(sizes > 1e-30, sizes, 1)[kinds]
    rows = rows @ sparse.diags_array(units)
    lengths, rates = np.sqrt(rows.multiply(rows).sum(axis=1)), []
    for expression in written:
        value, gradient = _linearized(path.discretized, expression, point[:size])
        active = abs(value) <= 1e-7 * (np.abs(gradient) @ np.abs(point[:size]))
        length, along = np.linalg.norm(gradient * units), rows @ (gradient * units)
        parallel = (np.abs(along) >= (1 - 1e-9) * lengths * length) & active
        rate = path.discretized.problem.sign * (left @ (along * parallel)) / length**2
        rates.append(0.0 if not active else float(rate) + 0.0 if np.isfinite(rate) else None)
        left = left * ~parallel  # a repeated constraint adds nothing
    return rates


def _linearized(discretized: Any, expression: sympy.Expr, point: Floats) -> tuple[float, Floats]:
    """Its value and its gradient. The variables come last in a point."""
    variables = discretized.problem.variables
    index = {variable: len(point) - len(variables) + k for k, variable in enumerate(variables)}
    sums = {sympy.Dummy(real=True): f for f in functionals_in([expression])}
    plain = expression.xreplace({functional: symbol for symbol, functional in sums.items()})
    rows = {symbol: discretized.functional(functional) for symbol, functional in sums.items()}
    values = {
        s: point[index[s]] if s in index else rows[s].values(point)[0] for s in plain.free_symbols
    }
    gradient = np.zeros(len(point))
    for symbol in values:
        slope = float(evaluate(derivative(plain, symbol), values))
        if symbol in index:
            gradient[index[symbol]] += slope
        else:
            gradient += slope * (np.ones(1) @ rows[symbol].jacobian(point))
    return float(evaluate(plain, values)), gradient
