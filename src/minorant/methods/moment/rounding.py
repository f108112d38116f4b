"""Random points with the relaxation's means and covariances, drawn clique by clique."""

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.methods.moment.cliques import by_size
from minorant.methods.moment.moments import Moments
from minorant.numerics.polynomials import monomials_in


def gaussian_points(moments: Moments, count: int, generator: np.random.Generator) -> Floats:
    """Each clique's new variables are drawn conditional on those that are already fixed.

    So where the relaxation mixes u and -u, a point follows one of them across the whole mesh.
    """
    means, cliques = moments.means(), moments.cliques
    first_seen = np.full(len(means) + 1, len(cliques))
    np.minimum.at(first_seen, cliques, np.arange(len(cliques))[:, None])
    steps: list[tuple[int, Integers, Floats, Floats, int]] = []
    for numbers, members in by_size(cliques):
        fresh = first_seen[members] == numbers[:, None]
        wanted = fresh.any(axis=1)
        # With the fixed variables first, the Cholesky factor holds the conditional law.
        members = np.take_along_axis(members, np.argsort(fresh, axis=1, kind="stable"), axis=1)[
            wanted
        ]
        second = moments.matrices(monomials_in(members, 1)[:, 1:])
        eigenvalues, vectors = np.linalg.eigh(
            second - means[members][:, :, None] * means[members][:, None]
        )
        floor = 1e-7 * np.abs(eigenvalues).max(axis=1, keepdims=True) + 1e-12
        factors = np.linalg.cholesky(
            (vectors * np.maximum(eigenvalues, floor)[:, None]) @ vectors.mT
        )
        fixed = (~fresh[wanted]).sum(axis=1)
        steps += zip(
            numbers[wanted].tolist(), members, factors, np.linalg.inv(factors), fixed, strict=True
        )
    deviations = np.zeros((len(means), count))
    for _, members, factor, inverse, fixed in sorted(steps, key=lambda step: step[0]):
        noise = generator.normal(size=(len(members), count))
        noise[:fixed] = np.clip(inverse[:fixed, :fixed] @ deviations[members[:fixed]], -4, 4)
        deviations[members[fixed:]] = factor[fixed:] @ noise
    return means + deviations.T
