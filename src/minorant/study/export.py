"""A convex program in SDPA's sparse format.

The format says: minimize c . x such that x_1 F_1 + ... + x_m F_m - F_0 is semidefinite, with F
block diagonal. CVXPY's standard form, b - A x in a product of cones, goes into it thus:

- Linear inequalities share one diagonal block, where an equality is a pair of them.
- A second-order cone |v| <= t is the block [[t, v'], [v, t I]].
- A constant in the objective becomes one more unknown, at least that constant and of cost 1.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable
from minorant.core.files import replacing

_CHUNK = 1 << 16  # lines that are formatted at once


def write_sdpa(program: cp.Problem, path: Path, comments: Sequence[str] = ()) -> None:
    """The file's optimal value is the program's, or minus that of a maximization."""
    cost, rows, cones = _standard_form(program)
    sides, places, picks = _blocks(cones, rows.shape[0])
    entries = (picks @ rows).tocsc()
    entries.eliminate_zeros()
    # Solvers refuse an unknown that stands nowhere.
    used = np.append(True, (np.diff(entries.indptr)[1:] > 0) | (cost != 0))
    entries, cost = entries[:, np.flatnonzero(used)].tocoo(), cost[used[1:]]
    values = np.where(entries.col == 0, -entries.data, entries.data)
    maximizing = isinstance(program.objective, cp.Maximize)
    meaning = f"The relaxation's bound is {'MINUS ' if maximizing else ''}the least value of c . x."
    with replacing(path) as scratch, open(scratch, "w", encoding="ascii", newline="\n") as stream:
        for comment in (*comments, meaning):
            # Some readers have a short buffer for a line, and none may see a second line as data.
            stream.write(f'" {comment.encode("unicode_escape").decode()[:200]}\n')
        stream.write(f"{len(cost)}\n{len(sides)}\n{' '.join(map(str, sides))}\n")
        stream.write(" ".join(map(repr, cost.tolist())) + "\n")
        stream.writelines(_lines(entries.col, places[entries.row], values))


def _standard_form(program: cp.Problem) -> tuple[Floats, sparse.csr_array, Any]:
    """The cost, and the matrix that maps (1, x) into the cones.

    The matrix has one more row, and x one more entry, for the constant of the objective.
    """
    refusal = NotApplicable(
        "this relaxation is not a linear or semidefinite program, so SDPA's format cannot hold it",
        "Export another relaxation, or use compiled.cvxpy from Python.",
    )
    if program.is_mixed_integer():
        raise refusal
    try:
        data, _, inverse = program.get_problem_data(
            cp.SCS, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts={"use_quad_obj": False}
        )
    except (cp.SolverError, cp.DCPError):
        raise refusal from None
    cones, offset = data["dims"], float(inverse[-1][cp.settings.OFFSET])
    if cones.exp or cones.p3d:
        raise refusal
    blocks = [[sparse.csr_array(data["b"][:, None]), -data["A"], None]]
    blocks.append([sparse.csr_array([[-offset]]), None, sparse.csr_array([[1.0]])])
    return np.append(data["c"], 1.0), sparse.block_array(blocks, format="csr"), cones


def _blocks(cones: Any, height: int) -> tuple[list[int], Integers, sparse.csr_array]:
    """The blocks' sides; each entry's block, row and column; and the entries from the rows."""
    start = cones.zero + cones.nonneg
    linear = np.concatenate([np.arange(start), np.arange(cones.zero), [height - 1]])
    diagonal = np.arange(len(linear))
    signs = np.where((diagonal >= start) & (linear < cones.zero), -1.0, 1.0)
    sides, pieces = [-len(linear)], [(diagonal, diagonal, linear, signs)]
    for side in cones.soc:
        later = np.arange(1, side)
        i, j = np.concatenate([[0], later, 0 * later]), np.concatenate([[0], later, later])
        pieces.append((i, j, start + j - i, np.ones(len(i))))
        sides.append(side)
        start += side
    for side in cones.psd:
        # SCS takes the lower triangle by columns, with the entries off the diagonal times sqrt 2.
        i, j = np.triu_indices(side)
        pieces.append((i, j, start + np.arange(len(i)), np.where(i == j, 1, 1 / np.sqrt(2))))
        sides.append(side)
        start += len(i)
    block = np.repeat(np.arange(len(pieces)), [len(piece[0]) for piece in pieces])
    i, j, rows, weights = map(np.concatenate, zip(*pieces, strict=True))
    picks = sparse.csr_array((weights, (np.arange(len(rows)), rows)), shape=(len(rows), height))
    return sides, np.column_stack([block, i, j]) + 1, picks


def _lines(matrices: Integers, places: Integers, values: Floats) -> Iterator[str]:
    order = np.lexsort((*places.T[::-1], matrices))
    for start in range(0, len(order), _CHUNK):
        chunk = order[start : start + _CHUNK]
        columns = matrices[chunk].tolist(), places[chunk].tolist(), values[chunk].tolist()
        for matrix, (block, i, j), value in zip(*columns, strict=True):
            yield f"{matrix} {block} {i} {j} {value!r}\n"
