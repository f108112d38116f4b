"""Each kind of sparsity against the dense relaxation."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import minorant as mn
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.moment import cliques, splitting
from minorant.numerics.polynomials import Polynomials

CHAIN = """variable a, b, c, d
minimize (a^2 - 1)^2 + a*b + (b^2 - 1)^2 - b*c + (c^2 - 1)^2 + c*d + d^4 {tilt}
subject to a^2 + b^2 <= 4, b^2 + c^2 <= 4, -2 <= d <= 2 {more}"""
CASES = [
    CHAIN.format(tilt=tilt, more=more)
    for tilt in ("", "+ a/3")
    for more in ("", ", c^2 + d^2 == 1", ", psd([[1 - a^2/2, a*b], [a*b, 1]])", ", c*d^2 == d")
]


def dense_without_symmetry(problem, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(splitting, "sign_classes", lambda form: np.zeros(form.size + 1, dtype=int))
        return problem.solve(mn.moment(order=2, sparsity="dense"))


@pytest.mark.parametrize("text", CASES)
def test_sparse_relaxations_agree_with_the_dense_one(text, monkeypatch):
    problem = mn.parse(text)
    dense = dense_without_symmetry(problem, monkeypatch)
    assert dense.status == "optimal"
    for options in (
        {"sparsity": "dense"},
        {"sparsity": "chordal"},
        {"sparsity": "terms", "steps": 3},
    ):
        result = problem.solve(mn.moment(order=2, **options))
        assert result.bound == pytest.approx(dense.bound, abs=1e-5), options
    for closure in ("block", "chordal"):
        result = problem.solve(mn.moment(order=2, sparsity="terms", closure=closure))
        assert dense.bound - 1 < result.bound <= dense.value
        assert result.details.largest_block < dense.details.largest_block


def test_sign_symmetry_splits_blocks_and_loses_nothing(monkeypatch):
    problem = mn.parse(CASES[0])
    split = problem.solve(mn.moment(order=2, sparsity="dense"))
    whole = dense_without_symmetry(problem, monkeypatch)
    assert (whole.details.largest_block, split.details.largest_block) == (15, 11)
    assert split.details.sign_symmetry
    assert split.bound == pytest.approx(whole.bound, abs=1e-6)


@given(st.lists(st.lists(st.integers(-1, 4), min_size=4, max_size=4), min_size=1, max_size=5))
def test_sign_classes_are_those_of_brute_force(monomials):
    objective = Polynomials.from_terms(5, 1, 0, np.array(monomials), 1.0)
    codes = splitting.sign_classes(PolynomialForm.of(objective))
    flips = np.array([(*signs, 1) for signs in itertools.product((1, -1), repeat=5)])
    symmetries = flips[(flips[:, monomials].prod(axis=2) == 1).all(axis=1)]
    for monomial in map(list, itertools.combinations(range(-1, 5), 3)):
        invariant = (symmetries[:, monomial].prod(axis=1) == 1).all()
        assert (np.bitwise_xor.reduce(codes[monomial]) == 0) == invariant


@given(st.integers(2, 12), st.integers(0, 1000))
def test_chordal_cliques_cover_the_graph_with_running_intersection(size, seed):
    graph = nx.gnp_random_graph(size, 0.35, seed)
    rows = cliques.as_rows(cliques.chordal_cliques(nx.to_scipy_sparse_array(graph)))
    sets = {frozenset(row[row >= 0].tolist()) for row in rows}
    extension = nx.compose_all(nx.complete_graph(members) for members in sets)
    assert nx.is_chordal(extension)
    assert all(extension.has_edge(*edge) for edge in graph.edges)
    assert sets == set(map(frozenset, nx.find_cliques(extension)))
    assert cliques.clique_tree(rows, size)[1]


def test_running_intersection_fails_around_a_cycle():
    assert not cliques.clique_tree(np.array([[0, 1], [1, 2], [0, 2]]), 3)[1]


def test_element_and_chordal_cliques_on_a_square(examples):
    problem = mn.read(examples / "two_well.mnt", {"k": 5})
    elements = problem.solve()
    chordal = problem.solve(mn.moment(order=2, sparsity="chordal"))
    assert (elements.details.running_intersection, elements.details.largest_clique) == (False, 3)
    assert (chordal.details.running_intersection, chordal.details.largest_clique) == (True, 5)
    assert elements.bound <= chordal.bound + 1e-7 <= chordal.value + 2e-7


def test_the_best_ordering_gives_the_published_clique_size(examples):
    form = mn.read(examples / "two_well.mnt", {"k": 10}).compile()._route.form
    assert cliques.find_cliques(form, "chordal").shape[1] <= 10


def test_term_options_need_term_sparsity():
    with pytest.raises(mn.InputError, match="sparsity = terms"):
        mn.moment(steps=2)


def test_a_dense_problem_is_not_paired_term_by_term(monkeypatch):
    pairs = np.column_stack(np.triu_indices(400))
    form = PolynomialForm.of(Polynomials.from_terms(400, 1, 0, pairs, 1.0))
    monkeypatch.setattr("minorant.core.memory.available", lambda: 1e9)
    assert cliques.find_cliques(form, "chordal").shape == (1, 400)
    with pytest.raises(mn.TooLarge, match="memory"):
        cliques.find_cliques(form, "elements")
