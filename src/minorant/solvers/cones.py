"""Any CVXPY problem as arrays: minimize c'x + d subject to G x + h in a product of cones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import sparse

from minorant.core.arrays import EPSILON, Floats, Integers, groups

if TYPE_CHECKING:
    import cvxpy

Kind = Literal["zero", "nonnegative", "second-order", "semidefinite"]
#: Each coefficient is taken to be this many roundings away from the number that was meant.
ROUNDINGS = 8


@dataclass(frozen=True, eq=False)
class Cones:
    """Cones of one kind and size: `matrix @ x + constant`, read by rows in the given shape.

    The shape is (rows,), or (count, size) with each cone's head first, or (count, side, side).
    """

    kind: Kind
    shape: tuple[int, ...]
    matrix: sparse.csr_array
    constant: Floats

    def constraints(self, x: "cvxpy.Variable", batched: bool) -> list[Any]:
        import cvxpy as cp

        entries = cp.reshape(self.matrix @ x + self.constant, (self.shape[0], -1), order="C")
        if self.kind == "second-order":
            return [cp.SOC(entries[:, 0], entries[:, 1:], axis=1)]
        if self.kind != "semidefinite":
            return [entries[:, 0] == 0 if self.kind == "zero" else entries[:, 0] >= 0]
        if batched and self.shape[0] > 1:
            return [cp.reshape(entries, self.shape, order="C") >> 0]
        return [
            cp.reshape(entries[k], self.shape[1:], order="C") >> 0 for k in range(self.shape[0])
        ]

    def duals(self, constraints: list[Any]) -> Floats:
        """With the sign that makes each of them a member of the dual cone."""
        values = [constraint.dual_value for constraint in constraints]
        if self.kind == "second-order":
            return np.column_stack([np.reshape(part, (self.shape[0], -1)) for part in values[0]])
        return np.reshape(values, self.shape) * (-1.0 if self.kind == "zero" else 1.0)


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """`readout` is the matrix and the constant of an affine expression that is wanted back."""

    cost: Floats
    offset: float
    cones: tuple[Cones, ...]
    readout: tuple[sparse.csr_array, Floats] | None

    @property
    def scale(self) -> float:
        return float(np.abs(self.cost).max(initial=0)) or 1.0

    @property
    def clarabel_bytes(self) -> float:
        """Clarabel stores a dense square for each semidefinite block."""
        shapes = (cones.shape for cones in self.cones if cones.kind == "semidefinite")
        return 40.0 * sum(count * (side**2 / 2) ** 2 for count, side, _ in shapes)

    def box(self) -> tuple[Floats, Floats]:
        """What the linear constraints on one variable each imply, rounded outward."""
        lower, upper = np.full(len(self.cost), -np.inf), np.full(len(self.cost), np.inf)
        for cones in (c for c in self.cones if c.kind in ("zero", "nonnegative")):
            rows = np.flatnonzero(np.diff(cones.matrix.indptr) == 1)
            entries = cones.matrix.indptr[rows]
            variables, slopes = cones.matrix.indices[entries], cones.matrix.data[entries]
            ends = -cones.constant[rows] / slopes
            margins = (2 * ROUNDINGS + 2) * EPSILON * np.abs(ends)
            below, above = ((side * slopes > 0) | (cones.kind == "zero") for side in (1, -1))
            np.maximum.at(lower, variables[below], (ends - margins)[below])
            np.minimum.at(upper, variables[above], (ends + margins)[above])
        return lower, upper

    def stated(self, batched: bool) -> tuple["cvxpy.Problem", Any, Callable[[], list[Floats]]]:
        """In CVXPY with the objective c'x / scale; the readout; and the duals after a solve."""
        import cvxpy as cp

        x = cp.Variable(len(self.cost))
        stated = [cones.constraints(x, batched) for cones in self.cones]
        constraints = [constraint for group in stated for constraint in group]
        problem = cp.Problem(cp.Minimize(self.cost / self.scale @ x), constraints)

        def duals() -> list[Floats]:
            return [self.scale * c.duals(own) for c, own in zip(self.cones, stated, strict=True)]

        return problem, self.readout and self.readout[0] @ x + self.readout[1], duals


def cone_program(problem: "cvxpy.Problem", point: "cvxpy.Expression | None") -> ConeProgram | None:
    """None if the problem needs a cone of another kind."""
    import cvxpy as cp

    # CVXPY reentries variables as it goes. Equating the point to a plain one keeps track of it.
    probe = None if point is None else cp.Variable(point.size)
    marks = [] if probe is None else [probe == cp.vec(point, order="C")]
    data, _, inverse = cp.Problem(problem.objective, problem.constraints + marks).get_problem_data(
        cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts={"use_quad_obj": False}
    )
    sizes, matrix, constant = data["dims"], -sparse.csr_array(data["A"]), data["b"]
    matrix.eliminate_zeros()
    triangles = [side * (side + 1) // 2 for side in sizes.psd]
    starts = np.cumsum([0, sizes.zero, sizes.nonneg, *sizes.soc, *triangles])
    if starts[-1] != len(constant):
        return None
    kept, marked, readout = np.arange(matrix.shape[1]), np.empty(0, dtype=int), None
    if probe is not None:
        columns = data["param_prob"].var_id_to_col[probe.id] + np.arange(probe.size)
        marked, kept = matrix[:, columns].tocsc().indices, np.delete(kept, columns)
        weights = -1 / matrix[marked, columns]
        readout = sparse.diags_array(weights) @ matrix[marked][:, kept], weights * constant[marked]
    matrix = matrix[:, kept]

    def cones(kind: Kind, rows: Integers, weights: Any = 1.0) -> Cones:
        scaling = np.broadcast_to(weights, rows.shape).ravel()
        own = sparse.csr_array(sparse.diags_array(scaling) @ matrix[rows.ravel()])
        return Cones(kind, rows.shape, own, scaling * constant[rows.ravel()])

    found = [
        cones("zero", np.setdiff1d(np.arange(sizes.zero), marked)),
        cones("nonnegative", np.arange(starts[1], starts[2])),
    ]
    for members in groups(np.array(sizes.soc, dtype=np.int64)):
        rows = starts[2 + members, None] + np.arange(sizes.soc[members[0]])
        found.append(cones("second-order", rows))
    for members in groups(np.array(sizes.psd, dtype=np.int64)):
        # Clarabel takes the upper triangle by columns, with sqrt(2) on each entry off the diagonal.
        row, column = np.sort(np.indices((sizes.psd[members[0]],) * 2), axis=0)
        rows = starts[2 + len(sizes.soc) + members, None, None] + column * (column + 1) // 2 + row
        found.append(cones("semidefinite", rows, np.where(row == column, 1, 0.5**0.5)))
    offset = float(inverse[-1][cp.settings.OFFSET])
    return ConeProgram(data["c"][kept], offset, tuple(c for c in found if c.shape[0]), readout)
