"""Making blocks smaller: by sign symmetry, by term sparsity, and by dropping useless monomials.

Every new block is a principal submatrix of an old one, so the bound stays valid whatever is done
here. Sign symmetry and dropping lose nothing; term sparsity may weaken the bound.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from minorant.core.arrays import Booleans, Integers, groups, unique_rows
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.moment.blocks import Assembled, Blocks, Plan, assemble, merged
from minorant.methods.moment.cliques import as_rows, by_size, chordal_cliques
from minorant.numerics.polynomials import multiplied, padded
from minorant.solvers.semidefinite.program import triangle


def sign_classes(form: PolynomialForm) -> Integers:
    """A code for each variable, and 0 for padding. A monomial's class is the XOR of its codes.

    Each bit is one way to flip signs that leaves the problem as it is. With more than 62
    independent ways, 62 random products of them are used.
    """
    width = 2 * max(part.monomials.shape[1] for part in form.polynomials())
    rows, terms, _ = form.equalities.terms
    # An equality may change sign as a whole, so only the products of its terms must be even.
    even = [multiplied(terms, terms[form.equalities.coefficients.indptr[rows]])]
    even += [form.objective.monomials, *(part.entries.monomials for part in form.inequalities)]
    even.append(np.flatnonzero(form.lower != -form.upper)[:, None])
    odd = np.concatenate([padded(monomials, width) for monomials in even])
    for k in range(width - 1):  # equal neighbours cancel
        odd[odd[:, k] == odd[:, k + 1], k : k + 2] = -1
    pinned = np.zeros(form.size + 1, dtype=bool)
    for _ in range(3):  # most variables are pinned by a term that is odd in them alone
        odd[pinned[odd]] = -1
        pinned[odd[(odd >= 0).sum(axis=1) == 1].max(axis=1)] = True
    odd[pinned[odd]] = -1
    echelon: dict[int, set[int]] = {}
    for row in unique_rows(np.sort(odd, axis=1))[0].tolist():
        left = set(row) - {-1}
        while left and max(left) in echelon:
            left ^= echelon[max(left)]
        if left:
            echelon[max(left)] = left
    codes = np.append(np.random.default_rng(0).integers(1, 2**62, form.size), 0) * ~pinned
    for pivot in sorted(echelon):
        codes[pivot] = np.bitwise_xor.reduce(codes[list(echelon[pivot] - {pivot})])
    return codes


def by_sign(planned: Plan, codes: Integers) -> Plan:
    """Moments that change sign under a symmetry may be zero, which makes the blocks fall apart."""
    if not codes.any():
        return planned
    pieces: list[Blocks] = []
    for blocks in planned.blocks:
        classes = np.bitwise_xor.reduce(codes[blocks.basis], axis=2)
        pieces += _split(blocks, classes, np.ones(classes.shape, dtype=bool))
    rows, monomials, _ = planned.equality_terms()
    odd = rows[np.bitwise_xor.reduce(codes[monomials], axis=1) != 0]
    return _without_equalities(dataclasses.replace(planned, blocks=merged(pieces)), odd)


def _split(blocks: Blocks, labels: Integers, kept: Booleans) -> Iterator[Blocks]:
    """One block for each label among the kept basis elements of each block."""
    owners, positions = np.nonzero(kept)
    labels = np.unique(labels[kept], return_inverse=True)[1]
    _, parts = unique_rows(np.column_stack([owners, labels]))
    order = np.argsort(parts, kind="stable")
    sides = np.bincount(parts)[parts[order]]
    for same in groups(sides):
        chosen = order[same].reshape(-1, sides[same[0]])
        yield blocks.parts(owners[chosen[:, 0]], positions[chosen])


def _without_equalities(planned: Plan, rows: Integers) -> Plan:
    kept = np.setdiff1d(np.arange(len(planned.equality_rows)), rows)
    return dataclasses.replace(
        planned,
        equality_rows=planned.equality_rows[kept],
        equality_factors=planned.equality_factors[kept],
    )


def _among(monomials: Integers, known: Integers) -> Booleans:
    _, ranks = unique_rows(np.vstack([known, monomials]))
    return np.isin(ranks[len(known) :], ranks[: len(known)])


def by_terms(planned: Plan, closure: str, steps: int) -> Plan:
    """Term sparsity, after Wang, Magron and Lasserre (TSSOS, arXiv:1912.08899).

    Two basis elements are linked if their entry holds a known monomial: at first one of the
    problem's or a square, and after each step any that the blocks hold. The blocks are the
    graph's components, or the cliques of a chordal extension.
    """
    width = 2 * planned.order
    known = [
        padded(part.monomials, width) for part in (*planned.form.polynomials(), planned.weights)
    ]
    bases = (b.basis for b in planned.blocks if not b.localizing)
    known += [multiplied(basis, basis).reshape(-1, width) for basis in bases]
    rows, products, _ = planned.equality_terms()
    for _ in range(steps):
        support = unique_rows(np.concatenate(known))[0]
        pieces = merged(
            piece
            for blocks in planned.blocks
            for piece in _linked(blocks, planned, support, closure)
        )
        known = [support, *(blocks.terms(planned.weights)[1] for blocks in pieces)]
        known.append(products[np.isin(rows, rows[_among(products, support)])])
    held = np.concatenate([blocks.terms(planned.weights)[1] for blocks in pieces])
    unused = np.setdiff1d(rows, rows[_among(products, np.vstack([support, held]))])
    return _without_equalities(dataclasses.replace(planned, blocks=pieces), unused)


def _linked(blocks: Blocks, planned: Plan, support: Integers, closure: str) -> Iterator[Blocks]:
    entries, monomials, _ = blocks.terms(planned.weights)
    i, j = triangle(blocks.side)
    links = np.zeros((len(blocks.basis), len(i)), dtype=bool)
    links.flat[entries[_among(monomials, support)]] = True
    links[:, i == j] = True
    owners = defaultdict(list)
    for owner, pattern in enumerate(links):
        owners[pattern.tobytes()].append(owner)
    for same in owners.values():
        present = links[same[0]]
        graph = sparse.csr_array((np.ones(present.sum()), (i[present], j[present])))
        if closure == "chordal":
            sets = chordal_cliques(graph + graph.T)
        else:
            labels = csgraph.connected_components(graph, directed=False)[1]
            sets = sparse.csr_array((np.ones(blocks.side), (labels, np.arange(blocks.side))))
        for _, chosen in by_size(as_rows(sets)):
            yield blocks.parts(np.repeat(same, len(chosen)), np.tile(chosen, (len(same), 1)))


def pruned(planned: Plan) -> Assembled:
    """Drop basis elements whose row of the dual must vanish, so that the dual can be definite.

    That is so when a monomial is absent from the objective and the equalities, and stands only
    on diagonals, with a positive sign. It happens only for variables without limits.
    """
    while True:
        assembled = assemble(planned)
        program = assembled.program
        needed = program.cost != 0
        needed[0] = needed[program.equalities.indices] = True
        for batch in program.batches:
            terms = batch.matrix.tocoo()
            needed[terms.col[(batch.counts[terms.row] > 1) | (terms.data < 0)]] = True
        kept = [
            (abs(batch.matrix) @ ~needed == 0)[batch.full_rows.diagonal(axis1=1, axis2=2)]
            for batch in program.batches
        ]
        if all(mask.all() for mask in kept):
            return assembled
        pieces = (_split(b, b.rows * 0, mask) for b, mask in zip(planned.blocks, kept, strict=True))
        planned = dataclasses.replace(planned, blocks=merged(p for split in pieces for p in split))
