"""What a stored result keeps of a solve, so that a later release can check it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from minorant.core.arrays import Floats, Integers
from minorant.core.stored_arrays import numbers
from minorant.discretize.base import Discretized
from minorant.discretize.elements.problem import ElementProblem
from minorant.driver.choices import Route
from minorant.methods.base import Certificate
from minorant.methods.moment.identity import Identity, Localized, Multiples, Squares
from minorant.methods.moment.relaxed import MomentRelaxed
from minorant.numerics.polynomials import Polynomials
from minorant.proof.meshes import stored_mesh

ARRAYS = "arrays"


def evidence(route: Route, certificate: Certificate | None, point: Floats | None) -> dict[str, Any]:
    """The keys `unknowns`, `point` and `certificate` of a stored result."""
    stored: dict[str, Any] | None = None
    if certificate is not None and isinstance(route.relaxed, MomentRelaxed):
        stored = _identity(route.relaxed, certificate).stored()
    elif certificate is not None:
        arrays = [{"shape": np.shape(array), "values": np.ravel(array)} for array in certificate]
        stored = {"kind": ARRAYS, "arrays": arrays}
    return {"unknowns": _labels(route.discretized), "point": point, "certificate": stored}


def read_arrays(stored: Mapping[str, Any]) -> Certificate:
    return tuple(np.array(a["values"], dtype=float).reshape(a["shape"]) for a in stored["arrays"])


def _labels(discretized: Discretized) -> dict[str, Any] | None:
    """What each free degree of freedom of a mesh is. Other unknowns come in a natural order."""
    if not isinstance(discretized, ElementProblem):
        return None
    rows, dofs = np.nonzero(discretized.places >= 0)
    space = discretized.space
    return {
        "field": rows,
        "position": space.dof_points[dofs],
        "derivative": space.dof_orders[dofs],
        "mesh": stored_mesh(discretized),
    }


def renumbering(stored: Mapping[str, Any] | None, discretized: Discretized, size: int) -> Integers:
    """The number that each of a file's `size` unknowns has now. Raises ValueError."""
    places, current = np.arange(size), _labels(discretized)
    if current is None or not len(current["field"]):
        return places
    count, dimension = current["position"].shape
    if stored is None or len(stored["field"]) != count or size < count:
        raise ValueError("the mesh has another number of unknowns")
    extent = np.abs(current["position"]).max() or 1.0

    def keys(labels: Mapping[str, Any]) -> Floats:
        position, orders = (
            numbers(labels[k], count, dimension) for k in ("position", "derivative")
        )
        return np.column_stack([numbers(labels["field"], count), position / extent, orders])

    distances, places[:count] = KDTree(keys(current)).query(keys(stored))
    if distances.max() > 1e-10 or len(np.unique(places)) < size:
        raise ValueError("the mesh has other nodes")
    return places


def _identity(relaxed: MomentRelaxed, certificate: Certificate) -> Identity:
    if not certificate:  # the limits contradict one another, which needs no identity
        size, none = relaxed.form.size, np.empty((0, 1), dtype=np.int64)
        nothing = Multiples(Polynomials.zero(size), none[:, 0], none, np.empty(0))
        return Identity(0, np.zeros(size), np.ones(size), (), (), nothing)
    plan = relaxed.for_certificate(certificate).assembled.plan
    (weight,), centre, scale, multipliers, *duals = certificate
    pairs = list(zip(plan.blocks, duals, strict=True))
    # The weights are the constant 1, the limits, and the form's inequalities.
    counts = [(part.side, len(part.entries)) for part in plan.form.inequalities]
    counts.insert(0, (1, len(plan.weights) - 1 - sum(count for _, count in counts)))
    inequalities, first = [], 1
    for side, count in counts:
        own = []
        for blocks, dual in pairs:
            mine = (blocks.rows[:, 0] >= first) & (blocks.rows[:, 0] < first + count)
            if mine.any():
                constraint = (blocks.rows[mine, 0] - first) // side**2
                own.append(
                    Squares(blocks.basis[mine], dual[mine], constraint, blocks.columns[mine])
                )
        if own:
            inequalities.append(Localized(side, plan.weights[first : first + count], tuple(own)))
        first += count
    return Identity(
        int(weight),
        centre,
        scale,
        tuple(Squares(blocks.basis, dual) for blocks, dual in pairs if not blocks.localizing),
        tuple(inequalities),
        Multiples(plan.form.equalities, plan.equality_rows, plan.equality_factors, multipliers),
    )
