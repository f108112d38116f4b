"""The bound that a slope for each pair proves, and the energy that any phases attain.

For any beta, G(y) - G(0) >= beta y - G*(beta). Summed over the pairs, this leaves a function that
is linear in the fractions psi, and so least where one parabola holds every particle:

    E >= G(0)/2 - sum_{j<k} dt_j dt_k G*(beta_jk) + min_i (c_i - h_i),

where h_i sums the loads eta_0..eta_{i-1}, and eta_k = sum_j dt_j dt_k beta_jk with beta odd in the
pair. Equality holds for a subgradient at a minimizer. No beta is infeasible.
"""

import math
from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import InputError, NotApplicable
from minorant.discretize.parabolic.method import DiscreteChain
from minorant.forms.chain.form import ChainForm
from minorant.methods.certificate import Bound, Subject, TypedCertificate
from minorant.methods.hull import proof
from minorant.proof.balls import Unprovable
from minorant.proof.registry import admissible_value

# Any slopes prove a bound, so those that would overflow may be cut down.
_STEEPEST = 1e100


@dataclass(frozen=True, eq=False)
class HullCertificate(TypedCertificate):
    kind = "pair slopes"

    #: The slope beta for each pair of parabolas, in the order of `ChainForm.pairs`.
    subgradient: Floats

    def slopes(self, form: ChainForm) -> Floats:
        """The slopes, cut down to a safe size. Raises `InputError` unless they fit the form."""
        pairs = form.size * (form.size - 1) // 2
        if np.shape(self.subgradient) != (pairs,):
            raise InputError(
                f"the certificate does not hold one slope for each of {pairs:,} pairs",
                "Check that it belongs to this problem.",
            )
        return np.clip(self.subgradient, -_STEEPEST, _STEEPEST)

    def prove(self, subject: Subject) -> Bound:
        chain = subject.discretized
        if type(chain) is not DiscreteChain or subject.form is not chain.chain:
            raise Unprovable(f"{chain.method.name} does not give its chain in exact numbers")
        bound = proof.lower_bound(chain, self.slopes(subject.form))
        return Bound(bound, "proved", bound)


def lower_bound(form: ChainForm, slopes: Floats) -> float:
    """A number below the form's least value, for any slopes of moderate size."""
    coupling, forces = form.coupling, np.zeros((form.size, form.size))
    forces[form.pairs] = form.weights * slopes
    # Exact sums keep the allowance below from growing with the number of terms.
    loads = [math.fsum(row.tolist()) for row in forces.T - forces]
    levels = np.array([math.fsum(loads[:i]) for i in range(form.size)])
    cheapest = float(np.min(form.heights * (1 - 4 * EPSILON) - levels))
    conjugates = math.fsum((form.weights * coupling.conjugate(slopes)).tolist())
    energy = coupling.at_zero / 2 - conjugates + cheapest
    scaled = form.stiffness * (energy - _allowance(form, float(np.abs(forces).sum())))
    return form.offset + scaled - 4 * EPSILON * (abs(form.offset) + abs(scaled))


@admissible_value(DiscreteChain, ChainForm)
def _attained(chain: DiscreteChain, form: ChainForm, phases: Floats, proved: bool) -> float:
    """E(zeta) charges each particle for its own parabola, so the chain costs no more than that.

    A smooth potential lies above its parabolas by at most their known error.
    """
    if not form.feasible(phases) or phases[0] != 0:
        raise NotApplicable("the phases of the hull function do not rise from 0 to at most 1")
    if proved:
        return chain.declared(proof.upper_bound(chain, phases))
    (first, second), coupling = form.pairs, form.coupling
    rises = np.interp(phases[second] - phases[first], coupling.slope.kinks, coupling.rises)
    wells = math.fsum(form.fractions(phases) * form.heights) * (1 + 8 * EPSILON)
    energy = coupling.at_zero / 2 + math.fsum((form.weights * rises).tolist()) + wells
    scaled = form.stiffness * (energy + _allowance(form, 0.0)) + chain.potential.error
    return chain.declared(form.offset + scaled + 8 * EPSILON * (abs(form.offset) + abs(scaled)))


def _allowance(form: ChainForm, force: float) -> float:
    """What rounding and truncation can add to the bound, given the sum of all |pair forces|.

    In units of epsilon times the sum of the jumps, which bounds G and twice its slope:
    - G comes from two running sums, each of which loses at most one half for each kink;
    - K_n is off by a few times 1 + |n| decay, relatively, which averages to a few times 1 + decay;
    - the centres, kinks and curvature are rounded, and E changes no faster than a few times that;
    - the dropped terms are springs of positive energy, and amount to less than one unit anyway.
    Each force takes part in at most a dozen operations, since the long sums are exact.
    """
    coupling = form.coupling
    units = len(coupling.kinked) + 8 * coupling.decay + 32
    return EPSILON * (units * coupling.strength + 16 * force)
