"""Limits from the growth of a polynomial: how large x can be where p(x) <= level.

Let c_i |x_i|^d_i be the highest power of x_i in p that is nonnegative. A monomial x^a has the
weight w = sum of a_i / d_i. If w <= 1 then for every r > 0, by the inequality of the means,

    |x^a|  <=  r^(w - 1) * sum of (a_i / d_i) |x_i|^d_i  +  (1 - w) r^w.

So for large r the highest powers outweigh all terms with w < 1. Those with w = 1 must be small, or
form with the highest powers a definite sum of squares. Margins of 1e-6 cover the rounding.
"""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from minorant.core.arrays import EPSILON, Floats, Integers, unique_rows
from minorant.forms.box import monomial_ranges, times
from minorant.numerics.polynomials import Polynomials, padded

_MARGIN = 1e-6
_ROUNDING = 1e-12  # of a coefficient, of a monomial's range, and of the sum of a few of those
_HIGHEST_SQUARE = 8


@np.errstate(all="ignore")
def coercive_sizes(polynomial: Polynomials, level: float, lower: Floats, upper: Floats) -> Floats:
    """Bounds on |x|, perhaps infinite, at the points of a box where polynomial <= level."""
    size, unlimited = len(lower), np.isinf(upper - lower)
    sizes = np.full(size, np.inf)
    if not np.append(unlimited, False)[polynomial.monomials].any():
        return sizes
    monomials, least, most = _in_unlimited(polynomial, lower, upper)
    ends = monomial_ranges(monomials, lower, upper)
    floors = np.min([times(c, end) for c in (least, most) for end in ends], axis=0)
    degrees, last = (monomials >= 0).sum(axis=1), monomials[:, -1]
    pure = ((monomials == last[:, None]) | (monomials < 0)).all(axis=1) & (degrees > 0)
    growing = pure & (((least > 0) & (ends[0] >= 0)) | ((most < 0) & (ends[1] <= 0)))
    exponents = np.zeros(size + 1)
    np.maximum.at(exponents, last[growing], degrees[growing])
    highest = growing & (degrees == exponents[last])
    leading = np.zeros(size)
    leading[last[highest]] = np.minimum(np.abs(least), np.abs(most))[highest]

    shares = np.where(monomials >= 0, 1 / exponents[monomials], 0)
    weights = shares.sum(axis=1)
    weights[np.abs(weights - 1) < 1e-12] = 1
    harmful, strengths = np.isinf(floors), np.maximum(np.abs(least), np.abs(most))
    if not highest.any() or (weights[harmful] > 1).any():
        return sizes
    top, harmless = weights == 1, ~harmful & ~highest
    if (harmful & top).any() and len(
        np.unique(exponents[monomials[top]][monomials[top] >= 0])
    ) == 1:
        middles = (least + most) / 2
        if share := _definite_share(padded(monomials[top], int(degrees[top][0])), middles[top]):
            leading *= share
            strengths[top] = ((most - least) / 2 + _ROUNDING * strengths)[top]
            harmful, harmless = harmful | top, harmless & ~top

    budget = (
        level - floors[harmless].sum() + _MARGIN * (abs(level) + np.abs(floors[harmless]).sum())
    )
    factors, weights, strengths = monomials[harmful], weights[harmful], strengths[harmful]
    shares = (1 + _MARGIN) * strengths[:, None] * shares[harmful]
    for radius in 4.0 ** np.arange(-30, 120):
        charges = (shares * radius ** (weights[:, None] - 1)).ravel()
        left = leading - np.bincount(factors.ravel() + 1, charges, size + 1)[1:]
        if (left >= leading / 8).all():
            total = budget + (1 + _MARGIN) * strengths @ ((1 - weights) * radius**weights)
            own = leading > 0
            found = (1 + _MARGIN) * (max(total, 0) / left[own]) ** (1 / exponents[:-1][own])
            sizes[own] = np.where(np.isnan(found), np.inf, found)
            break
    return sizes


def _in_unlimited(
    polynomial: Polynomials, lower: Floats, upper: Floats
) -> tuple[Integers, Floats, Floats]:
    """Monomials in the unknowns that lack a limit, and the range of each one's coefficient."""
    _, monomials, values, radii = polynomial.terms_with_radii
    unlimited = np.append(np.isinf(upper - lower), False)[monomials]
    ends = monomial_ranges(np.sort(np.where(unlimited, -1, monomials), axis=1), lower, upper)
    corners = np.array([times(values + s * radii, end) for s in (1, -1) for end in ends])
    distinct, ranks = unique_rows(np.sort(np.where(unlimited, monomials, -1), axis=1))
    rounding = _ROUNDING + EPSILON * np.bincount(ranks)
    least, most = (
        np.bincount(ranks, end) + sign * rounding * np.bincount(ranks, np.abs(end))
        for sign, end in ((-1, corners.min(axis=0)), (1, corners.max(axis=0)))
    )
    return distinct, least, most


def _definite_share(monomials: Integers, coefficients: Floats) -> float:
    """A share of its pure powers that a homogeneous form surely exceeds, or 0.

    Each coefficient is spread evenly over the ways to halve its monomial. This Gram matrix, the
    catalecticant, is definite for the integral of an even power of a piecewise linear field.
    """
    degree = monomials.shape[1]
    if degree % 2 or degree > _HIGHEST_SQUARE:
        return 0.0
    halves = list(itertools.combinations(range(degree), degree // 2))
    basis, ranks = unique_rows(monomials[:, halves].reshape(-1, degree // 2))
    ranks = ranks.reshape(len(monomials), -1)  # the complement of half k is half -1 - k
    entries = (coefficients / len(halves)).repeat(len(halves))
    gram = sparse.csc_array((entries, (ranks.ravel(), ranks[:, ::-1].ravel())), (len(basis),) * 2)
    if not (gram.diagonal() > 0).all():
        return 0.0
    units, identity = sparse.diags_array(gram.diagonal() ** -0.5), sparse.eye_array(len(basis))
    gram = units @ gram @ units
    for share in 4.0 ** -np.arange(1, 13):
        shifted = sparse.csc_array(gram - 2 * share * identity)
        try:
            factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # singular
            continue
        if not ((pivots := factors.U.diagonal()) > 0).all():
            continue
        # For any R, the matrix exceeds share * I if what R R' leaves of it is that small.
        root = sparse.csr_array(factors.L @ sparse.diags_array(np.sqrt(pivots)))[factors.perm_r]
        rounding = EPSILON * (np.diff(root.indptr).max() + math.comb(degree, degree // 2) + 8)
        sums = abs(root) @ abs(root).sum(axis=0) + abs(gram).sum(axis=1)
        if (abs(shifted - root @ root.T).sum(axis=1) + rounding * sums < 0.9 * share).all():
            return float(share)
    return 0.0
