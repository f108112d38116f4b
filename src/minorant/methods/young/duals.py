"""From a solver's stresses and forces to certificates that are worth checking."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.forms.density import Density, Potential
from minorant.forms.gradient import GradientForm
from minorant.methods.young.bound import DualBound
from minorant.methods.young.bregman import Bregman
from minorant.methods.young.certificate import YoungCertificate
from minorant.methods.young.envelope import LineEnvelope

_RETREATS = (0.0, 1e-8, 1e-6, 1e-3, 0.1)
_BRIDGES = 6


def certificates(
    solver: Bregman, values: Floats, stresses: Floats, forces: Floats
) -> Iterator[YoungCertificate]:
    """The pair in equilibrium, and then ever more cautious versions of it.

    Where W or V grows only linearly, a plane that is slightly too steep supports nothing.
    """
    form = solver.form
    values = np.clip(values, form.lower, form.upper)
    samples, affine = form.samples(values), form.potential.degree in (0, 1)
    atoms = solver.envelope.measures(form.slopes(values)).heaviest
    far = [form.potential.derivative(1, samples + s * solver.size, 1e-30) for s in (-1e9, 1e9)]
    gentle = np.abs(far[1] - far[0]) < 1e3 * (np.abs(forces).max() + np.abs(stresses).max())
    middle = np.where(gentle, (far[0] + far[1]) / 2, 0)
    curvatures = form.potential.derivative(2, samples, 1e-6 * solver.size)
    curvatures = np.clip(np.nan_to_num(curvatures), 0, None)
    for retreat in _RETREATS:
        pair = stresses * (1 - retreat), forces if affine else forces + retreat * (middle - forces)
        yield YoungCertificate(*_in_equilibrium(solver, values, *pair, curvatures), atoms, samples)
    yield level_planes(form, values)


def level_planes(form: GradientForm, values: Floats) -> YoungCertificate:
    """The certificate that bounds W and V each by its least value."""
    slopes, samples = form.slopes(values), form.samples(values)
    return YoungCertificate(np.zeros(slopes.shape), np.zeros(samples.shape), slopes, samples)


def _in_equilibrium(
    solver: Bregman, values: Floats, stresses: Floats, forces: Floats, curvatures: Floats
) -> tuple[Floats, Floats]:
    """Nearby stresses and forces whose nodal residual vanishes.

    Changes ds and dt lower the bound by about the integral of (ds^2 / W** '' + dt^2 / V'') / 2.
    This minimizes that weighted sum of squares subject to equilibrium at each node that does not
    press on a limit. The normal equations have the matrix of Newton's method.
    """
    form, system = solver.form, solver.system
    stiffness = 1e3 * solver.start(values).stiffness
    near = 1e-7 * solver.size
    targets = form.slopes(values) + stresses / stiffness
    tensors = solver.envelope.proximal(targets, stiffness).curvatures
    tensors = tensors + 1e-8 * stiffness * np.eye(form.dimension)
    residual = system.divergence(stresses) + system.load(forces)
    pressing = np.where(residual > 0, values <= form.lower + near, values >= form.upper - near)
    springs = system.masses * stiffness / solver.length**2
    solve = system.factor(tensors, curvatures, springs * np.where(pressing, 1e18, 1e-13))
    for _ in range(3 if solve else 0):  # iterative refinement
        assert solve is not None
        step = solve(np.where(pressing, 0, residual))
        stresses = stresses - np.einsum("cij,cj->ci", tensors, form.slopes(step))
        forces = forces - curvatures * form.samples(step)
        residual = system.divergence(stresses) + system.load(forces)
    return stresses, forces


def convexified(bounds: DualBound) -> GradientForm:
    """A convex problem whose stresses and forces are good ones for a V that is not convex.

    The terms of V that are free of position give way to their convex envelope. The others stay if
    they are convex. No bound relies on this: the check is against V itself.
    """
    form, u, limits = bounds.form, bounds.potential.variable, bounds.field_range

    def with_potential(expression: sympy.Expr) -> GradientForm:
        potential = Potential(expression, u, form.potential.positions)
        return dataclasses.replace(form, potential=potential, coarser=lambda: None)

    varying, plain = sympy.S.Zero, sympy.S.Zero
    for term in sympy.Add.make_args(form.potential.declared):
        if not term.has(*form.potential.positions):
            plain += term
        elif DualBound(with_potential(term), bounds.mesh).convex:
            varying += term
    ends = zip((limits.low, limits.high), (1, -1), strict=True)
    inside = tuple(sign * (u - sympy.Rational(end)) for end, sign in ends if np.isfinite(end))
    try:
        return with_potential(varying + _bridged(Density(plain, (u,), inside)))
    except NotApplicable:
        return with_potential(varying)


def _bridged(function: Density) -> sympy.Expr:
    """The function, with the chords of its convex envelope in place of its deepest dents."""
    envelope, (u,) = LineEnvelope(function), function.variables
    x, y = envelope.vertices, envelope.heights
    inner = x[:-1, None] + np.outer(np.diff(x), np.array([0.21, 0.5, 0.83]))
    gains = (function(inner[..., None]) - np.interp(inner, x, y)).max(axis=1)
    (dents,) = np.nonzero(gains > 1e-9 * (np.abs(y[:-1]) + np.abs(y[1:])))
    cases = []
    for k in dents[np.argsort(-gains[dents])[:_BRIDGES]]:
        a, b, first, second = map(sympy.Rational, (x[k], x[k + 1], y[k], y[k + 1]))
        cases.append((first + (second - first) * (u - a) / (b - a), (u >= a) & (u <= b)))
    return sympy.Piecewise(*cases, (function.expression, True))
