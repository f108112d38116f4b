"""Expressions at equally spaced points of the torus, as unsummed terms.

This serves pointwise constraints that have no exact form in modes, and the trapezoidal rule for
integrands that are not polynomial in the fields.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from minorant.core import memory
from minorant.core.arrays import EPSILON, Floats, Integers
from minorant.discretize.elements.geometry import Geometry
from minorant.discretize.elements.meshing import make_mesh
from minorant.discretize.fourier import rules, series
from minorant.forms.structured import LinearForm, Region, Terms
from minorant.model.curves.curve import Curve
from minorant.model.declaration import Declaration
from minorant.model.domains import Torus
from minorant.model.jets import Jet, jets_in
from minorant.model.rounding import rounded_number
from minorant.numerics.radii import product_with_radii


def grid_steps(counts: Sequence[int] | Integers) -> Integers:
    """Each point's number along each axis: (points, axes)."""
    return np.indices(tuple(counts)).reshape(len(counts), -1).T


def frequency_unit(torus: Torus, jet: Jet) -> sympy.Expr:
    """What turns a derivative by the angles into one by position."""
    axes = zip(torus.periods, jet.orders, strict=True)
    return sympy.Mul(*((2 * sympy.pi / period) ** order for period, order in axes))


class Sampler:
    """Makes terms in the coefficients of a problem's fields, whose waves have this `reach`."""

    def __init__(self, problem: Declaration, torus: Torus, reach: tuple[int, ...]) -> None:
        self._problem, self._torus, self._width = problem, torus, series.count(reach)
        self._waves = series.waves(reach)[self._width // 2 :]

    def on_grid(
        self, expression: sympy.Expr, counts: Integers, rows: Integers | None = None
    ) -> Terms:
        """The trapezoidal rule for an expression in jets, or its value at each point in `rows`."""
        self._require(int(np.prod(counts)))
        steps, turn = grid_steps(counts), 4 * math.lcm(*counts.tolist())
        phases = (steps * (turn // counts)) @ self._waves.T % turn  # whole numbers, so exact
        waves = np.exp(2j * np.pi * np.where(2 * phases > turn, phases - turn, phases) / turn)
        on_axis = 4 * phases % turn == 0
        waves, errors = np.where(on_axis, np.round(waves), waves), 4 * EPSILON * ~on_axis
        geometry = Geometry(self._torus, make_mesh(self._torus, tuple(counts.tolist())))
        positions = steps / counts * rules.periods_of(self._torus)
        plain, *data = geometry.decided(expression, positions[None])
        if rows is not None:
            return self._terms(plain, waves, errors, data, (1.0, 0.0), rows[None])
        weight = rounded_number(sympy.prod(self._torus.periods) / len(steps))
        return self._terms(plain, waves, errors, data, weight, np.array(0))

    def along(self, expression: sympy.Expr, curve: Curve) -> Terms:
        """The sum over the segments of a curve, at their tangent angles."""
        rule = rules.along_curve(sympy.S.One, self._torus, curve)
        self._require(len(rule.masses))
        angles, turns = rule.axes[0], rules.turns_of(self._torus)
        waves = np.exp(1j * angles[:, None] * self._waves.T)
        errors = 16 * EPSILON * turns * self._waves.T * np.ones(waves.shape)
        (axis,), weights = self._torus.coordinates, rule.masses[None]
        data = [{axis: angles[None] / turns}, {axis: np.array(16 * EPSILON)}]
        return self._terms(
            expression, waves, errors, data, (weights, 2 * EPSILON * weights), np.array(0)
        )

    def _require(self, points: int) -> None:
        if (needed := 200.0 * points * self._width) > 1e7:
            memory.require(needed, "the modes at every point of a grid", "Use fewer modes.")

    def _terms(
        self,
        expression: sympy.Expr,
        waves: Floats,
        errors: Floats,
        data: Any,
        weights: Any,
        rows: Integers,
    ) -> Terms:
        """`waves` is exp(i k . angle) as (points, waves), with `errors` in each part."""
        fields, variables, arguments = self._problem.fields, self._problem.variables, {}
        for jet in jets_in(expression):
            turned = waves * (1, 1j, -1, -1j)[jet.order % 4]
            # The mean's column, and then a cosine's and a sine's for each later wave.
            basis = np.delete(
                np.stack([turned.real, turned.imag], axis=2).reshape(len(waves), -1), 1, 1
            )
            powers = (self._waves.astype(float) ** jet.orders).prod(axis=1).repeat(2)[1:]
            inexact = EPSILON * np.abs(powers) * (np.abs(powers) > 2.0**53)
            factors = product_with_radii(
                powers, inexact, *rounded_number(frequency_unit(self._torus, jet))
            )
            slopes, radii = product_with_radii(basis, errors.repeat(2, axis=1)[:, 1:], *factors)
            columns = self._width * fields.index(jet.field) + np.arange(self._width)
            arguments[jet] = LinearForm(columns, slopes[None], radii[None])
        first = self._width * len(fields)
        for number, variable in enumerate(variables):
            if expression.has(variable):
                arguments[variable] = LinearForm.unit(first + number)
        values, known = ({s: a for s, a in own.items() if expression.has(s)} for own in data)
        unknowns, full = np.arange(first + len(variables))[None], np.ones((1, len(waves)))
        region: Region = "point" if rows.ndim else "cell"
        return Terms(
            expression,
            region,
            unknowns,
            arguments,
            values,
            weights[0] * full,
            rows,
            weights[1],
            known,
        )
