"""From a solver's stresses and forces to certificates that are worth checking."""

from collections.abc import Iterator

import numpy as np

from minorant.core.arrays import Floats
from minorant.methods.base import Certificate
from minorant.methods.young.bregman import Bregman

_RETREATS = (0.0, 1e-8, 1e-6, 1e-3, 0.1)


def certificates(
    solver: Bregman, values: Floats, stresses: Floats, forces: Floats
) -> Iterator[Certificate]:
    """The pair in equilibrium, and then ever more cautious versions of it.

    Where W or V grows only linearly, a plane that is a shade too steep supports nothing.
    """
    form = solver.form
    values = np.clip(values, form.lower, form.upper)
    samples, affine = form.value_map @ values, form.potential.degree in (0, 1)
    atoms = solver.envelope.measures(form.slopes(values)).heaviest
    far = [form.potential.derivative(1, samples + s * solver.size, 1e-30) for s in (-1e9, 1e9)]
    gentle = np.abs(far[1] - far[0]) < 1e3 * (np.abs(forces).max() + np.abs(stresses).max())
    middle = np.where(gentle, (far[0] + far[1]) / 2, 0)
    bends = form.potential.derivative(2, samples, 1e-6 * solver.size)
    bends = np.clip(np.nan_to_num(bends), 0, None)
    for retreat in _RETREATS:
        pair = stresses * (1 - retreat), forces if affine else forces + retreat * (middle - forces)
        yield *_balanced(solver, values, *pair, bends), atoms, samples
    yield np.zeros(stresses.shape), np.zeros(forces.shape), atoms, samples


def _balanced(
    solver: Bregman, values: Floats, stresses: Floats, forces: Floats, bends: Floats
) -> tuple[Floats, Floats]:
    """Remove the nodal residual by the change that W and V, by their curvatures, mind least."""
    form, system = solver.form, solver.system
    stiffness = 1e3 * solver.start(values).stiffness
    near = 1e-7 * solver.size
    targets = form.slopes(values) + stresses / stiffness
    tensors = solver.envelope.proximal(targets, stiffness).curvatures
    tensors = tensors + 1e-8 * stiffness * np.eye(form.dimension)
    residual = system.divergence(stresses) + system.load(forces)
    pressing = np.where(residual > 0, values <= form.lower + near, values >= form.upper - near)
    anchors = system.masses * stiffness / solver.length**2
    solve = system.factor(tensors, bends, anchors * np.where(pressing, 1e18, 1e-13))
    for _ in range(3 if solve else 0):
        assert solve is not None
        step = solve(np.where(pressing, 0, residual))
        stresses = stresses - np.einsum("cij,cj->ci", tensors, form.slopes(step))
        forces = forces - bends * (form.value_map @ step)
        residual = system.divergence(stresses) + system.load(forces)
    return stresses, forces
