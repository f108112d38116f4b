"""Pointwise constraints on finite elements, and how far a field is from meeting them."""

from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.discretize.elements.fields import Fields
from minorant.discretize.elements.patches import constraint_patches
from minorant.discretize.elements.terms import terms_of
from minorant.forms.structured import Sums, Terms
from minorant.model.constraints import Constraint, Equality, side_of
from minorant.model.degrees import degree_in
from minorant.model.jets import jets_in, with_jets
from minorant.model.numeric import evaluate_each
from minorant.numerics.bernstein import bernstein_from_values, domain_points


def pointwise(fields: Fields, constraint: Constraint) -> Sums:
    """A constraint's rows. What is affine is multiplied out, so that a limit can join the box."""
    count, patches = constraint_patches(fields, constraint)
    terms = [terms_of(fields, patch) for patch in patches]
    affine = [own for own in terms if own.region == "point" and _is_affine(own)]
    others = tuple(own for own in terms if own not in affine)
    return Sums(Sums.of(fields.size, count, affine).polynomials(), others)


def _is_affine(terms: Terms) -> bool:
    return degree_in(terms.expression, tuple(terms.arguments)) in (0, 1)


def hopeless_site(fields: Fields, constraint: Constraint) -> Floats | None:
    """A position at which the constraint fails whatever the free degrees of freedom are."""
    if len(constraint.entries) > 1 or not (rows := pointwise(fields, constraint)).polynomial:
        return None
    expanded = rows.polynomials()
    known = np.where(expanded.degrees == 0, expanded.values(np.zeros(fields.size)), 0)
    false = known != 0 if isinstance(constraint, Equality) else known < 0
    for patch in constraint_patches(fields, constraint)[1]:
        if patch.site and false[patch.rows].any():
            cell = patch.cells[false[patch.rows]][:1]
            return fields.space.mesh.positions(np.array([patch.site]), cell)[0, 0]
    return None


@dataclass(frozen=True)
class Violation:
    """A constraint fails by `amount` at `position`, where its terms reach the size `scale`."""

    amount: float
    position: Floats
    scale: float


def violation(fields: Fields, constraint: Constraint, point: Floats) -> Violation | None:
    """The worst failure of an inequality that is found between its sites.

    The entry is sampled at the domain points of each piece of each cell. If it is a polynomial of
    that degree, its Bernstein coefficients enclose its range, and a second look with many more
    points goes to the pieces whose least coefficient is lowest.
    """
    if not (side := side_of(constraint)):
        return None
    space, entries = fields.space, [with_jets(entry) for entry in constraint.entries]
    degree = min(2 * space.degree + 2, 12 // space.mesh.dimension)
    cells = np.arange(len(space.mesh.cells))

    def sampled(order: int, cells: Floats) -> tuple[Floats, Floats, float]:
        # A hair inside, so that a derivative that jumps is that of the piece itself.
        inside = domain_points(space.mesh.dimension, order) * (1 - 1e-7) + 1e-7 / (
            space.mesh.dimension + 1
        )
        reference = space.in_pieces(inside)
        positions = space.mesh.positions(reference, cells)
        plain, values, _ = fields.geometry.decided(sympy.Tuple(*entries), positions)
        values |= dict(zip(fields.problem.variables, point[fields.free_count :], strict=False))
        for jet in jets_in(plain):
            row = fields.row(jet)
            values[jet] = fields.spaces[row].sample(dofs[row], jet.orders, reference, cells)
        summands = [summand for entry in plain for summand in sympy.Add.make_args(entry)]
        found = np.nan_to_num(evaluate_each([*plain, *summands], values), posinf=0, neginf=0)
        matrices = np.moveaxis(found[: side**2], 0, -1).reshape(*positions.shape[:2], side, side)
        return np.linalg.eigvalsh(matrices)[..., 0], positions, np.abs(found[side**2 :]).max()

    dofs = fields.dofs(point)
    least, _, scale = sampled(degree, cells)
    convert = bernstein_from_values(space.mesh.dimension, degree)
    lowest = (least.reshape(len(cells), -1, len(convert)) @ convert.T).min(axis=(1, 2))
    suspects = np.union1d(np.argsort(lowest)[:32], [least.min(axis=1).argmin()])
    least, positions, _ = sampled(4 * degree, suspects)
    worst = np.unravel_index(least.argmin(), least.shape)
    return Violation(max(0.0, -float(least[worst])), positions[worst], float(scale))
