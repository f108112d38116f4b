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

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import InputError
from minorant.discretize.grid.periodic import GridProblem
from minorant.forms.pair_energy import PairEnergyForm
from minorant.methods.autocorrelation.continuum import continuum_bound
from minorant.methods.autocorrelation.matrix_certificate import MatrixCertificate
from minorant.methods.certificate import Bound, Subject, TypedCertificate
from minorant.numerics.fourier_sums import fourier_sum
from minorant.proof import grid
from minorant.proof.balls import Unprovable


@dataclass(frozen=True, eq=False)
class CosineCertificate(TypedCertificate):
    """`coefficients` give the bound on the grid.

    `refitted` is empty, or holds the coefficients of another K with a better continuum bound.
    """

    kind = "autocorrelation"

    coefficients: Floats
    refitted: tuple[Floats, ...] = ()

    @classmethod
    def of(cls, arrays: Sequence[Floats]) -> Self:
        if not 1 <= len(arrays) <= 2:
            raise ValueError(f"it has {len(arrays)} arrays, where one or two belong")
        return super().of(arrays)

    @classmethod
    def read(cls, stored: Mapping[str, Any], subject: Subject) -> Any:
        """The other settings of the relaxation have a record of their own."""
        if isinstance(subject.form, PairEnergyForm):
            return super().read(stored, subject)
        if stored["kind"] != MatrixCertificate.kind:
            raise ValueError(f"it is not of the kind {MatrixCertificate.kind}")
        return MatrixCertificate.read(stored, subject)

    @property
    def for_continuum(self) -> Floats:
        return (self.coefficients, *self.refitted)[-1]

    def prove(self, subject: Subject) -> Bound:
        form = require_grid(subject)
        lower = grid.proved_bound(subject.discretized.problem, form.shape, self.coefficients)
        continuum = continuum_bound(form, cleaned(form, self.for_continuum), proved=True)
        return Bound(lower, "proved", continuum.value)


def require_grid(subject: Subject) -> PairEnergyForm:
    """The form, if it is the one that the built-in grid made from the declaration."""
    discretized = subject.discretized
    if type(discretized) is not GridProblem or subject.form is not discretized.form(PairEnergyForm):
        raise Unprovable(f"{discretized.method.name} has no assembly of this pair energy")
    return subject.form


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


def grid_bound(form: PairEnergyForm, coefficients: Floats) -> float:
    kernel, error = fourier_sum(cleaned(form, coefficients))
    least = float((form.lower - kernel).min())
    return (least - error - 4 * EPSILON * (abs(least) + error)) / 2
