"""The built-in ways to solve the relaxation, chosen from its structure."""

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats
from minorant.core.settings import Settings
from minorant.forms import trigonometric
from minorant.methods.quadratic.program import Answer, Program
from minorant.methods.quadratic.rows import Cone
from minorant.solvers import toeplitz
from minorant.solvers.interior import Stop
from minorant.solvers.semidefinite import builtin
from minorant.solvers.semidefinite import program as blocks

_CONVERGED = 1e-7


def solve_convex(program: Program, settings: Settings, scale: float) -> Answer:
    """A convex program with few quadratic inequalities, unlifted, by the Toeplitz solver."""
    program = program.without([program.rows.secants])
    objective, affine = program.objective, program.affine
    assert program.quadratic_rows is not None
    curved_rows = {int(row): program.matrix(row) for row in program.quadratic_rows}
    used = np.any([matrix.any(axis=0) for matrix in (objective, *curved_rows.values())], axis=0)
    used |= program.constraints @ abs(affine) > 0
    used[0] = True
    parts, given = [part for cone in program.cones for part in _sampled(cone)], []
    grams = [cone.span for cone in program.cones if cone.kind == "gram"]
    for span, sampler, vectors in parts:
        rows, hessians = sampler @ affine[span].toarray()[:, used], {}
        for row in (row for row in curved_rows if span.start <= row < span.stop):
            matrix = curved_rows[row][np.ix_(used, used)]
            rows[row - span.start] = np.append(matrix[0, 0], 2 * matrix[0, 1:])
            hessians[row - span.start] = matrix[1:, 1:]
        given.append(toeplitz.Block(rows, vectors, span in grams, hessians))
    found = toeplitz.solve(objective[np.ix_(used, used)], given, settings, 1e-3 * scale)
    multipliers, w = np.zeros(program.rows.count), np.zeros(len(used))
    for (span, sampler, _), own in zip(parts, found.multipliers, strict=True):
        multipliers[span] = own @ sampler
    w[used] = np.append(1.0, found.z)
    stop = Stop.CONVERGED if found.error <= _CONVERGED else found.stop
    return Answer(stop, found.iterations, (multipliers,), w[1:], value=float(w @ objective @ w))


def _sampled(cone: Cone) -> list[tuple[slice, Floats, Floats | None]]:
    """For each block: its rows, the matrix that takes them to values v' G v, and the vectors v."""
    count, side = len(cone.indices), cone.side
    if cone.kind == "scalar":
        return [(cone.span, sparse.eye_array(count, format="csr"), None)]
    if cone.kind == "gram":
        angles = 2 * np.pi * np.arange(count) / count
        sampler = trigonometric.sampling(angles, count)
        return [(cone.span, sampler, trigonometric.gram_vectors(angles, side))]
    first, second = blocks.triangle(side)
    vectors = np.eye(side)[first] + np.eye(side)[second]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    sampler = (vectors[:, :, None] * vectors[:, None]).reshape(len(vectors), -1)
    return [(slice(start, start + side**2), sampler, vectors) for start in cone.indices[:: side**2]]


def solve_lifted(program: Program, settings: Settings, spans: Floats) -> Answer:
    """By the general solver, on the dual. `spans` are the expected sizes of the entries of z.

    The dual has an unknown for each constraint, where the lifted matrix has one for each pair
    of unknowns: the greatest level such that the Lagrangian less the level is semidefinite.
    """
    scales = np.append(1.0, spans[program.curved])
    side, flat_scales = len(scales), spans[~program.curved]
    squares, flat = program.lifted
    lower = np.ravel_multi_index(blocks.triangle(side), (side, side))
    squares = (squares @ sparse.diags_array(np.kron(scales, scales))).tocsr()[:, lower]
    flat = flat @ sparse.diags_array(flat_scales)
    whole = abs(sparse.hstack([squares, flat], format="csr"))
    sizes = whole.max(axis=1).toarray()
    sizes[0] = whole[[0]].toarray()[0, 1:].max(initial=0)
    sizes[sizes == 0] = 1
    weights, batches = _dual_unknowns(program, sizes)
    level = sparse.csr_array(([1.0], ([0], [1])), shape=(len(lower), weights.shape[1]))
    lagrangian = blocks.Batch(side, (squares.T @ weights - level).tocsr())
    slopes = (flat.T @ weights).tocsr()
    sloping = np.diff(slopes.indptr) > 0
    dual = blocks.Program(
        -np.eye(1, weights.shape[1], 1)[0], (lagrangian, *batches), slopes[np.flatnonzero(sloping)]
    )
    run = builtin.solve(dual, settings)
    if run.stop is Stop.INFEASIBLE:
        return Answer(Stop.UNBOUNDED, run.iterations)
    snapshots = sorted(run.snapshots, key=lambda snapshot: snapshot.error)
    converged = snapshots[0].error <= 10 * _CONVERGED
    stop: Stop = Stop.CONVERGED if converged else run.stop
    if stop is Stop.UNBOUNDED:
        stop = Stop.INFEASIBLE
    iterates = [snapshot.unpack() for snapshot in (*snapshots, run.snapshots[-1])]
    best, others = iterates[0], np.zeros(len(sloping))
    others[sloping] = best.multipliers
    moments = best.duals[0][0] * scales * scales[:, None] / best.duals[0][0, 0, 0]
    return Answer(
        stop,
        run.iterations,
        tuple(-sizes[0] * (weights @ iterate.y) for iterate in iterates),
        *program.unlifted(moments, others * flat_scales),
        value=float(sizes[0] * best.y[1]),
    )


def _dual_unknowns(program: Program, sizes: Floats) -> tuple[sparse.csr_array, list[blocks.Batch]]:
    """The map from (1, level, free entries of the multipliers) to the rows' weights; the cones."""
    remaining = program.subspace.remaining
    first = np.zeros(1, dtype=int)
    rows, columns = [first, remaining], [first, 2 + np.arange(len(remaining))]
    entries = [1 / sizes[:1], -1 / sizes[remaining]]
    width, cones = 2 + len(remaining), []
    for cone in program.cones:
        if cone.kind == "gram":
            lower = np.ravel_multi_index(blocks.triangle(cone.side), (cone.side, cone.side))
            matrix = trigonometric.gram_map(cone.side).T.tocsr()[lower]
            own, together = np.arange(len(cone.indices)), len(cone.indices)
        else:
            together = cone.side**2
            count = len(cone.indices) // together * len(blocks.triangle(cone.side)[0])
            matrix = sparse.eye_array(count, format="csr")
            own = blocks.Batch(cone.side, matrix).full_rows.ravel()
        rows.append(cone.indices)
        columns.append(width + own)
        entries.append(-1 / np.repeat(sizes[cone.span].reshape(-1, together).max(axis=1), together))
        cones.append((cone.side, width, matrix))
        width += matrix.shape[1]
    weights = sparse.csr_array(
        (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))),
        shape=(program.rows.count, width),
    )
    return weights, [
        blocks.Batch(side, (matrix @ sparse.eye_array(matrix.shape[1], width, k=start)).tocsr())
        for side, start, matrix in cones
    ]
