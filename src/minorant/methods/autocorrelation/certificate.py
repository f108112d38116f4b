"""The certificate of the autocorrelation relaxation, and what it proves.

It is an array c with the grid's shape (n_1, ..., n_d), indexed by wave number. Negative entries
and the entry at k = 0 count as zero. With

    K_j = sum over k of c_k cos(2 pi (k_1 j_1 / n_1 + ... + k_d j_d / n_d)),

any masses r have sum K_(i - j) r_i r_j = sum c_k |r^_k|^2 >= 0. So every probability measure on
the grid has an energy of at least

    (1/2) min over j of (w_j - K_j).

No symmetry of c or w is assumed. Here w_j is the exact potential at the displacement j T / n,
brought into [-T/2, T/2]: its even part, and on the seam the mean over the signs of T/2. The
objective's multiples are inside w, so is twice its constant, and w is negated for a maximization.

`periodize(f)` stands for the whole infinite sum. The images m with max |m_a| <= reach are added
in interval arithmetic, with the least reach that leaves a tail below 1e-15 of the size of f, or
the largest that is affordable. The others are enclosed by `model.ranges.decay.tail`, which
proves |f| <= C r^-q with q > d beyond that reach and compares their sum with an integral.
`form.declared.images` holds each reach and tail, and `form.lower` has paid for them.
"""

import numpy as np
from scipy import fft

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import InputError
from minorant.forms.pair_energy import PairEnergyForm


def require_count(certificate: tuple[Floats, ...], least: int, most: int) -> None:
    if not least <= len(certificate) <= most:
        raise InputError(
            f"the certificate has {len(certificate)} arrays, where {least} or {most} belong",
            "Solve the problem again.",
        )


def cleaned(form: PairEnergyForm, coefficients: Floats) -> Floats:
    """The coefficients that count. Entries that are not finite, or absurd, are dropped too."""
    coefficients = np.asarray(coefficients, dtype=float)
    if coefficients.shape != form.shape:
        raise InputError(
            f"the certificate has the shape {coefficients.shape}, but the grid has {form.shape}",
            "Solve the problem again.",
        )
    kept = np.where((coefficients > 0) & (coefficients < 1e140), coefficients, 0.0)
    kept.flat[0] = 0
    return kept


def cosine_sum(coefficients: Floats) -> tuple[Floats, float]:
    """K on the grid, and a bound on its rounding error at any point.

    A fast transform errs by a small multiple of eps log2(N) in the 2-norm (Higham, Accuracy and
    Stability of Numerical Algorithms, chapter 24). The factor leaves room for prime lengths.
    """
    size, largest = coefficients.size, float(coefficients.max()) or 1.0
    norm = np.sqrt(size) * largest * np.linalg.norm(coefficients.ravel() / largest)
    return fft.fftn(coefficients).real, float(16 * EPSILON * np.log2(2 * size) * norm)


def grid_bound(form: PairEnergyForm, coefficients: Floats) -> float:
    kernel, error = cosine_sum(cleaned(form, coefficients))
    least = float((form.lower - kernel).min())
    return (least - error - 4 * EPSILON * (abs(least) + error)) / 2
