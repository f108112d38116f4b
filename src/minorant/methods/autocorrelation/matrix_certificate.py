"""The certificate of `autocorrelation` beyond one measure on a torus.

It holds the factors B and the shares of entropy of `forms.pair_program`, which says what they
prove: one set for the masses on the grid, where that bound is wanted, and one for all measures.
Any finite numbers are valid. A proof builds the costs again from the declaration, with Arb's
elementary functions and transforms.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from minorant.core.arrays import Floats
from minorant.discretize.grid.mixture import MixtureProblem
from minorant.discretize.grid.particles import ParticleProblem
from minorant.discretize.grid.sampling import arithmetic, mixture_form
from minorant.discretize.grid.sphere import SphereProblem
from minorant.forms.layout import Layout
from minorant.forms.mixture import MixtureForm
from minorant.forms.pair_program import Coupling, Dual
from minorant.methods.autocorrelation.continuous import Continuous
from minorant.methods.certificate import Bound, Subject, TypedCertificate
from minorant.methods.checking import misfit, shapes
from minorant.model.domains import Torus
from minorant.proof.balls import Unprovable


def continuous_of(form: Any) -> Continuous:
    """For a mixture, a measure on the sphere, or particles that have a bound."""
    domain, coupling = form.problem.domain, form.coupling
    if isinstance(form, MixtureForm):
        return Continuous(coupling, form.layout)
    if isinstance(domain, Torus):
        corner = tuple(0 * period for period in domain.periods)
        return Continuous(
            coupling, Layout(domain, corner, domain.periods, coupling.basis.shape, False)
        )
    return Continuous(coupling, None)


@dataclass(frozen=True, eq=False)
class MatrixCertificate(TypedCertificate):
    """`factors` is (sets, modes, side, side, 2), with real and imaginary parts last.

    The last set is for all measures. `free_space` holds 1 if its kernel is tapered, the tilt, and
    the factor by which its grid is wider than the candidate's.
    """

    kind = "matrix_autocorrelation"

    factors: Floats
    shares: Floats
    negative: Floats
    free_space: Floats

    @classmethod
    def made(
        cls, grid: Dual | None, continuum: Dual, tapered: bool, continuous: Continuous
    ) -> Self:
        duals = [dual for dual in (grid, continuum) if dual is not None]
        factors = np.array([dual.factors for dual in duals], dtype=complex)
        parts = np.stack([factors.real, factors.imag], axis=-1)
        shares, negative = (
            np.array([getattr(d, key) for d in duals]) for key in ("shares", "negative")
        )
        return cls(
            parts, shares, negative, np.array([tapered, continuous.tilt, continuous.stretch], float)
        )

    @property
    def tapered(self) -> bool:
        return bool(self.free_space[0])

    def duals(self, coupling: Coupling) -> list[Dual]:
        """Numbers that are not finite, or absurd, count as zero. So do tiny shares."""
        side, sets, modes = coupling.side, len(self.factors), coupling.basis.modes
        wanted = [
            (sets, modes, side, side, 2),
            (sets, coupling.species, side + 1),
            (sets, modes),
            (3,),
        ]
        if (
            sets not in (1, 2)
            or shapes((self.factors, self.shares, self.negative, self.free_space)) != wanted
        ):
            raise misfit()
        factors = np.where(np.abs(self.factors) < 1e70, self.factors, 0.0) @ [1, 1j]
        shares = np.where((self.shares > 1e-6) & (self.shares <= 1), self.shares, 0.0)
        negative = np.where((self.negative > 0) & (self.negative < 1e140), self.negative, 0.0)
        negative[:, 0] = 0
        if coupling.mode_limits is None:
            shares[..., -1] = negative[:] = 0
        shares = np.where(shares.any(axis=2, keepdims=True), shares, coupling.first_shares)
        return list(map(Dual, factors, shares, negative))

    def setting(self, continuous: Continuous) -> Continuous:
        """With this certificate's tilt and stretch."""
        tapered, tilt, stretch = self.free_space.tolist()
        if (tapered, tilt, stretch) == (0, 0, 1):
            return continuous
        # Only an external potential can pay for a tilt.
        fits = 0 <= tilt < 1e100 and (continuous.coupling.pinned or not tilt) and 0.1 < stretch < 10
        if not (fits and continuous.free):
            raise misfit()
        return (
            continuous
            if (tilt, stretch) == (0, 1)
            else dataclasses.replace(continuous, tilt=tilt, stretch=stretch)
        )

    def bound(self, form: Any, continuous: Continuous, proved: bool) -> Bound:
        """`reason` says why there is no continuum bound."""
        duals, continuous = self.duals(continuous.coupling), self.setting(continuous)
        with np.errstate(all="ignore"):
            found = continuous.bound(duals[-1], self.tapered, proved)
            value = continuum = found.value
            if isinstance(form, MixtureForm) and not continuous.free:
                exact = mixture_form(form.problem, form.layout, proved)[0] if proved else form
                with arithmetic(proved):
                    value = exact.program.bound(duals[0], proved)
        if value is not None and not math.isfinite(value):
            value = continuum = None
        return Bound(value, "proved" if proved else "checked", continuum, found.reason or "")

    def prove(self, subject: Subject) -> Bound:
        discretized, form = subject.discretized, subject.form
        own = type(discretized) in (MixtureProblem, SphereProblem, ParticleProblem)
        if not own or form.coupling is None or form is not discretized.source:
            raise Unprovable(f"{discretized.method.name} has no assembly of this pair energy")
        return self.bound(form, continuous_of(form), proved=True)
