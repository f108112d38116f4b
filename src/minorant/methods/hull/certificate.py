"""The bound that a slope for each pair proves.

For any beta, G(y) - G(0) >= beta y - G*(beta). Summed over the pairs, this leaves a function that
is linear in the fractions psi, and so least where one parabola holds every particle:

    E >= G(0)/2 - sum_{j<k} dt_j dt_k G*(beta_jk) + min_i (c_i - h_i),

where h_i sums the loads eta_0..eta_{i-1}, and eta_k = sum_j dt_j dt_k beta_jk with beta odd in the
pair. Equality holds for a subgradient at a minimizer. No beta is infeasible.
"""

import math

import numpy as np

from minorant.core.arrays import EPSILON, Floats
from minorant.forms.chain.form import ChainForm

# Any slopes prove a bound, so those that would overflow may be cut down.
_STEEPEST = 1e100


def lower_bound(form: ChainForm, subgradient: Floats) -> float:
    """A number below the form's least value, for any finite slopes."""
    slopes, coupling = np.clip(subgradient, -_STEEPEST, _STEEPEST), form.coupling
    forces = np.zeros((form.size, form.size))
    forces[form.pairs] = form.weights * slopes
    # Exact sums keep the allowance below from growing with the number of terms.
    loads = [math.fsum((forces[:, k] - forces[k]).tolist()) for k in range(form.size)]
    levels = np.array([math.fsum(loads[:i]) for i in range(form.size)])
    cheapest = float(np.min(form.heights * (1 - 4 * EPSILON) - levels))
    conjugates = math.fsum(form.weights * coupling.conjugate(slopes))
    energy = coupling.at_zero / 2 - conjugates + cheapest
    energy -= _allowance(form, float(np.abs(forces).sum()))
    scaled = form.stiffness * energy
    return form.offset + scaled - 4 * EPSILON * (abs(form.offset) + abs(scaled))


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
