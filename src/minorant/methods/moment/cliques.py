"""The sets of variables that share a moment matrix, as sorted rows padded in front with -1."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from minorant.core import memory
from minorant.core.arrays import Integers, groups, ranges
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.polynomials import incidence
from minorant.reductions.narrowing.bernstein import members as members_of

if TYPE_CHECKING:
    import networkx

#: A constraint in more variables than this is not given a clique of its own.
_WIDE = 12
_FILL_IN_NODES = 150  # the least-fill ordering takes more than quadratic time


def find_cliques(form: PolynomialForm, sparsity: str) -> Integers:
    """Cliques that cover every term, every element and every narrow constraint."""
    if sparsity == "dense":
        return np.arange(form.size)[None]
    sets = [incidence(part.monomials, form.size) for part in form.polynomials()]
    sets.append(sparse.eye_array(form.size, format="csr"))
    if form.elements is None:
        supports = [form.equalities.support()]
        supports += [part.entries.support(part.side**2) for part in form.inequalities]
        sets += [support[np.diff(support.indptr) <= _WIDE] for support in supports]
        members = sparse.vstack(sets, format="csr")
    else:
        elements, others = incidence(form.elements, form.size), sparse.vstack(sets, format="csr")
        uncovered = np.diff(covering(others, elements).indptr) == 0
        members = sparse.vstack([elements, others[uncovered]], format="csr")
    if sparsity == "chordal" or (sparsity == "terms" and form.elements is None):
        links = members.T @ members
        if links.nnz == form.size**2:  # every pair interacts
            return np.arange(form.size)[None]
        return as_rows(chordal_cliques(links))
    return as_rows(_maximal(members))


def covers_constraints(form: PolynomialForm, cliques: Integers) -> bool:
    """Whether each constraint lies in a clique. Any other is imposed only on average."""
    supports = [form.equalities.support()]
    supports += [part.entries.support(part.side**2) for part in form.inequalities]
    sets = sparse.vstack(supports, format="csr")
    held = covering(sets, incidence(cliques, form.size))
    return bool(((np.diff(held.indptr) > 0) | (np.diff(sets.indptr) == 0)).all())


def covering(sets: sparse.csr_array, cliques: sparse.csr_array) -> sparse.csr_array:
    """Which cliques hold each nonempty set. Only those that hold its rarest member can."""
    sizes, by_variable = np.diff(sets.indptr), cliques.tocsc()
    filled, holders = np.flatnonzero(sizes), np.diff(by_variable.indptr).astype(np.int64)
    keys = holders[sets.indices] * sets.shape[1] + sets.indices
    rarest = np.minimum.reduceat(keys, sets.indptr[filled]) % max(sets.shape[1], 1)
    widths = sizes[filled] + np.diff(cliques.indptr).max(initial=0)
    pairing = 40.0 * float(holders[rarest] @ widths)
    memory.require(pairing, "finding which unknowns interact", "Use fewer unknowns.")
    rows = filled.repeat(holders[rarest])
    columns = by_variable.indices[ranges(by_variable.indptr[rarest], holders[rarest])]
    held = sets[rows].multiply(cliques[columns]).sum(axis=1) == sizes[rows]
    shape = (sets.shape[0], cliques.shape[0])
    return sparse.csr_array((np.ones(held.sum()), (rows[held], columns[held])), shape)


def _maximal(sets: sparse.csr_array) -> sparse.csr_array:
    inside, sizes = covering(sets, sets).tocoo(), np.diff(sets.indptr)
    beaten = (sizes[inside.col] > sizes[inside.row]) | (inside.col < inside.row)
    return sets[np.setdiff1d(np.flatnonzero(sizes), inside.row[beaten])]


def as_rows(sets: sparse.csr_array) -> Integers:
    return np.sort(members_of(sets), axis=1)


def by_size(cliques: Integers) -> list[tuple[Integers, Integers]]:
    """For each size, the numbers of the cliques of that size, and their rows without padding."""
    sizes = (cliques >= 0).sum(axis=1)
    return [(same, cliques[same, cliques.shape[1] - sizes[same[0]] :]) for same in groups(sizes)]


def chordal_cliques(links: sparse.sparray) -> sparse.csr_array:
    """The maximal cliques of a chordal extension: of several, the one whose largest is least."""
    import networkx as nx  # slow to import, and meshes do without it
    from networkx.algorithms.approximation import treewidth_min_degree, treewidth_min_fill_in

    adjacency = sparse.csr_array(links)
    graph, count = nx.from_scipy_sparse_array(adjacency), adjacency.shape[0]
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    banded = csgraph.reverse_cuthill_mckee(adjacency, symmetric_mode=True).tolist()
    for order in (banded, list(range(count))):
        # A chain or a band is chordal already, and the heuristics take quadratic time.
        bags = _eliminate(graph, order, int(np.diff(adjacency.indptr).max()) + 1)
        if bags and sum(map(len, bags)) == count + graph.number_of_edges():
            return _maximal(_as_sets(bags, count))
    heuristics = [treewidth_min_degree, treewidth_min_fill_in][: 1 + (count <= _FILL_IN_NODES)]
    extensions = [[set(bag) for bag in heuristic(graph)[1]] for heuristic in heuristics]
    widest = min(max(map(len, bags)) for bags in extensions)
    for order in (banded, banded[::-1], list(range(count))):
        if bags := _eliminate(graph, order, widest):
            extensions.append(bags)
    options = [_maximal(_as_sets(bags, count)) for bags in extensions]
    return min(
        options, key=lambda sets: (np.diff(sets.indptr).max(), (np.diff(sets.indptr) ** 4.0).sum())
    )


def _as_sets(bags: list[set[int]], count: int) -> sparse.csr_array:
    ends = np.cumsum([0, *map(len, bags)])
    members = [member for bag in bags for member in sorted(bag)]
    return sparse.csr_array((np.ones(ends[-1]), members, ends), (len(bags), count))


def _eliminate(graph: "networkx.Graph", order: list[int], widest: int) -> list[set[int]] | None:
    """Each node with its later neighbours after fill, or None once a set exceeds `widest`."""
    rank = {node: k for k, node in enumerate(order)}
    later = {node: {other for other in graph[node] if rank[other] > rank[node]} for node in order}
    for node in order:
        if len(later[node]) >= widest:
            return None
        if later[node]:
            parent = min(later[node], key=rank.__getitem__)
            later[parent] |= later[node] - {parent}
    return [later[node] | {node} for node in order]


def clique_tree(cliques: Integers, size: int) -> tuple[Integers, bool]:
    """An order in which each clique overlaps earlier ones most, and whether the cliques have the
    running intersection property.

    They have it exactly when the overlaps along a heaviest spanning forest count each variable
    once less than the cliques do.
    """
    members = incidence(cliques, size)
    # Variables in every clique change no tree, and would make the overlaps a dense matrix.
    members = members[:, np.flatnonzero(members.sum(axis=0) < len(cliques))]
    overlaps = sparse.csr_array(-sparse.triu(members @ members.T, 1))
    # Before SciPy 1.17.1 the spanning tree takes 32-bit indices only.
    pattern = overlaps.indices.astype(np.int32), overlaps.indptr.astype(np.int32)
    forest = csgraph.minimum_spanning_tree(
        sparse.csr_array((overlaps.data, *pattern), overlaps.shape)
    )
    running = bool(-forest.sum() == members.sum() - members.shape[1])
    _, labels = csgraph.connected_components(forest, directed=False)
    roots = np.unique(labels, return_index=True)[1]
    joins = sparse.csr_array((np.ones(len(roots) - 1), (roots[:-1], roots[1:])), forest.shape)
    order = csgraph.breadth_first_order(
        forest + joins, 0, directed=False, return_predecessors=False
    )
    return order.astype(np.int64), running
