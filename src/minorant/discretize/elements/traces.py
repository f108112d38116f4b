"""Boundary conditions on elements that carry a gradient at each vertex in the plane.

Along an edge such a field is the cubic with given values and tangential slopes at the ends. So
u = g on the edge must fix those slopes too, or the field would bulge between the vertices. Each
vertex collects equations d . grad u = s. One direction d turns the vertex's frame and fixes one
slope; two, as at a corner, fix the gradient.

On a curved boundary d is the tangent of the curve. The polygon's own edges would make a corner
of every vertex, and so clamp a plate that is only supported.
"""

import dataclasses
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from minorant.core.arrays import EPSILON, Booleans, Floats, Integers
from minorant.core.errors import InputError
from minorant.discretize.elements.geometry import Geometry
from minorant.discretize.elements.mesh import spelled
from minorant.discretize.elements.quadrature import simplex_rule
from minorant.discretize.elements.space import Space
from minorant.model.constraints import Fix
from minorant.model.derivatives import derivative
from minorant.model.jets import Jet
from minorant.model.rounding import deviations

EDGE_DEGREE = 23  # of the rule for the mean of a given derivative along an edge
_PARALLEL = 1e-6  # the sine of the angle up to which two directions are one
# Data are differentiated from samples on the first eighth of an edge. That needs them only on
# the boundary, and takes the right one-sided slope of a table or of a formula in pieces.
_NODES = chebyshev.chebpts1(8)
_SHARES = (_NODES + 1) / 16
_STENCIL = 16 * chebyshev.chebval(-1, chebyshev.chebder(chebyshev.chebfit(_NODES, np.eye(8), 7)))


@dataclass(frozen=True, eq=False)
class Part:
    """One jet of a condition, with the degrees of freedom and the boundary facets that it holds."""

    condition: Fix
    jet: Jet
    value: sympy.Expr
    dofs: Booleans
    facets: Booleans
    geometry: Geometry

    def at(self, points: Floats) -> Floats:
        return self.geometry.values(self.value, points)[0]

    def slopes(self, points: Floats, tangents: Floats) -> tuple[Floats, Floats]:
        """The formula's derivatives along tangents, and their radii. They may be NaN."""
        value, data, radii = self.geometry.decided(self.value, points)
        found, errors = np.zeros((2, len(points)))
        for axis, share in zip(self.geometry.axes, tangents.T, strict=True):
            slope, *sides = deviations(derivative(value, axis), data, radii)
            with np.errstate(invalid="ignore"):
                found += np.where(share == 0, 0, share * slope)
                errors += np.where(share == 0, 0, np.maximum(*sides) + 8 * EPSILON * np.abs(slope))
        return found, errors


@dataclass(frozen=True, eq=False)
class EdgeEquation:
    """The equation weights . dofs = value, on a row of the mesh's boundary."""

    edge: int
    dofs: Integers
    weights: Floats
    value: float


@dataclass(frozen=True, eq=False)
class Prescribed:
    """A field's space, its fixed degrees of freedom (NaN where free), and equations for others."""

    space: Space
    fixed: Floats
    radii: Floats
    edge_equations: tuple[EdgeEquation, ...] = ()
    warnings: tuple[str, ...] = ()


def fix_slopes(nodal: Prescribed, parts: list[Part]) -> Prescribed:
    """Add what the conditions imply along the edges to what they say at the vertices."""
    space: Any = nodal.space  # an HctSpace
    edges, fixed = space.mesh.boundary, nodal.fixed.reshape(-1, 3).copy()
    # For each edge, the last part that gives the value, the slope along x and that along y.
    owners = np.full((len(edges), 3), -1)
    for number, part in enumerate(parts):
        owners[part.facets, int(np.dot(part.jet.orders, [1, 2]))] = number
    equations, noise = _tangential_equations(space, parts, owners[:, 0])
    stated, frames = ~np.isnan(fixed[:, 1:]), space.frames.copy()
    misfits, radii = np.zeros(len(fixed)), nodal.radii.reshape(-1, 3).copy()
    for vertex, rows in equations.items():
        given = np.column_stack([np.eye(2), fixed[vertex, 1:]])[stated[vertex]]
        frames[vertex], fixed[vertex, 1:], misfits[vertex] = _solve(given, np.array(rows)[:, :3])
        # Solving for the gradient at a corner magnifies errors by the inverse sine of its angle.
        directions = np.vstack([given[:, :2], np.array(rows)[:, :2]])
        sines = np.abs(directions @ [-directions[0, 1], directions[0, 0]])
        error = max(row[3] for row in rows) + radii[vertex, 1:].max()
        error += 4 * EPSILON * np.nanmax(np.abs(fixed[vertex, 1:]))
        known = ~np.isnan(fixed[vertex, 1:])
        radii[vertex, 1:] = known * 2 * error / sines[sines > _PARALLEL].min(initial=1)
    wrong = misfits > noise + 1e-5 * np.nanmax(np.abs(fixed[:, 1:]), initial=0)
    name, warnings = parts[0].jet.field.name, nodal.warnings
    both = (owners[:, 0] >= 0) & (owners[:, 1:] >= 0).any(axis=1)
    if (clash := both & wrong[edges].all(axis=1)).any():
        raise InputError(
            f"the values and the derivatives given for {name} contradict each other along the "
            f"boundary, near {spelled(space.mesh.points[edges[clash.argmax(), 0]])}",
            "The derivative along the boundary must be that of the values.",
            about=parts[owners[clash.argmax()].max()].condition,
        )
    if wrong.any():
        warnings += (
            f"The boundary data for {name} have a kink at {wrong.sum()} of the vertices, which a "
            "field with a continuous gradient cannot follow exactly.",
        )
    rigid = (np.isnan(fixed[:, 1:]) | stated).sum(axis=1) == 0
    if locked := int(rigid[edges].all(axis=1).sum()):
        warnings += (
            f"{locked} of the boundary edges run from one corner to the next. At a corner the "
            f"values of {name} fix its whole gradient, so these edges are clamped. Use a smaller "
            "size, or disk or ellipse for a curved boundary.",
        )
    turned = dataclasses.replace(
        nodal,
        space=space.turned(frames),
        fixed=fixed.ravel(),
        radii=radii.ravel(),
        warnings=warnings,
    )
    return dataclasses.replace(turned, edge_equations=_edge_equations(turned, parts, owners))


def _tangential_equations(
    space: Space, parts: list[Part], owners: Integers
) -> tuple[dict[int, list[Floats]], float]:
    """By vertex, rows (d, s, radius of s) from edges with given values; and the stencil's error."""
    mesh, equations, noise = space.mesh, defaultdict(list), 0.0
    for number in np.unique(owners[owners >= 0]):
        edges = mesh.boundary[owners == number]
        starts, ends = np.vstack([edges, edges[:, ::-1]]).T
        origins, steps = mesh.points[starts], mesh.points[ends] - mesh.points[starts]
        samples = mesh.onto_boundary(origins[:, None] + _SHARES[:, None] * steps[:, None])
        if mesh.curve is not None:
            normals = origins / mesh.curve.semi_axes**2
            tangents = normals[:, ::-1] * [-1, 1] / np.linalg.norm(normals, axis=1)[:, None]
            speeds = np.einsum("s,esi,ei->e", _STENCIL, samples - origins[:, None], tangents)
        else:
            speeds = np.linalg.norm(steps, axis=1)
            tangents = steps / speeds[:, None]
        values = parts[number].at(samples)
        slopes = (values - values[:, :1]) @ _STENCIL / speeds
        noise = max(noise, 1e-11 * max(np.abs(values).max(), 1e-3) / np.abs(speeds).min())
        # The formula's own derivative has all the digits, unless it is that of a kink's other side.
        exact, radii = parts[number].slopes(origins, tangents)
        agrees = np.abs(exact - slopes) + radii <= noise + 1e-5 * np.abs(slopes).max()
        slopes, radii = np.where(agrees, exact, slopes), np.where(agrees, radii, noise)
        for vertex, row in zip(starts, np.column_stack([tangents, slopes, radii]), strict=True):
            equations[int(vertex)].append(row)
    return equations, noise


def _solve(given: Floats, implied: Floats) -> tuple[Floats, Floats, float]:
    """A vertex's frame, its slopes, and the misfit of rows (d, s). The `given` rows prevail."""
    rows = np.vstack([given, implied])
    along = rows[0, :2] * np.sign(rows[0, np.abs(rows[0, :2]).argmax()])
    frame = np.array([along, [-along[1], along[0]]])
    first, second = frame @ rows[:, :2].T
    across = np.abs(second) > _PARALLEL
    slopes = np.array([(rows[:, 2] * first)[~across][: len(given[:1]) or None].mean(), np.nan])
    if across.any():
        candidates = (rows[:, 2] - first * slopes[0])[across] / second[across]
        slopes[1] = candidates[0] if len(given) == 2 else candidates.mean()
    misfit = float(np.abs(first * slopes[0] + second * np.nan_to_num(slopes[1]) - rows[:, 2]).max())
    if across.any():
        return np.eye(2), slopes @ frame, misfit
    return frame, slopes, misfit


def _edge_equations(
    field: Prescribed, parts: list[Part], owners: Integers
) -> tuple[EdgeEquation, ...]:
    """Where a derivative is given and the value is not, its mean along each edge is imposed.

    Without that the values at the two ends would be unrelated, and the slope between them free.
    """
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    space: Any = field.space  # an HctSpace
    mesh, (shares, weights) = space.mesh, simplex_rule(1, EDGE_DEGREE)
    known = ~np.isnan(field.fixed[::3])
    # Vertices whose values already determine each other. One more equation would be redundant.
    linked, equations = DisjointSet([-1, *np.unique(mesh.boundary).tolist()]), []
    for edge in np.flatnonzero((owners[:, 0] < 0) & (owners[:, 1:] >= 0).any(axis=1)):
        ends, axes = mesh.boundary[edge], np.flatnonzero(owners[edge, 1:] >= 0)
        start, end = mesh.points[ends]
        length = np.linalg.norm(end - start)
        tangent, samples = (end - start) / length, start + shares * (end - start)
        direction = tangent if len(axes) == 2 else np.eye(2)[axes[0]]
        along = float(direction @ tangent)
        if abs(along) <= _PARALLEL:
            continue
        across = direction - along * tangent
        if np.linalg.norm(across) <= _PARALLEL:
            across = np.zeros(2)
            if not linked.merge(*np.where(known[ends], -1, ends).tolist()):
                continue
        mean = sum(direction[k] * weights @ parts[owners[edge, 1 + k]].at(samples) for k in axes)
        # The normal derivative is linear along the edge, so its mean is that of its two ends.
        row = np.column_stack([[-along, along], space.frames[ends] @ across * length / 2]).ravel()
        dofs = space.vertex_dofs[ends].ravel()
        if np.isnan(field.fixed[dofs[row != 0]]).any():
            equations.append(EdgeEquation(int(edge), dofs, row, float(mean * length)))
    return tuple(equations)
