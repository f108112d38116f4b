"""From a declared potential to its values on a grid, with their error paid for."""

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import sympy

from minorant.core import progress
from minorant.core.arrays import Integers
from minorant.core.errors import InputError, brief
from minorant.forms.pair_energy import PairEnergyForm
from minorant.model.declaration import Declaration
from minorant.model.domains import Torus
from minorant.model.interaction import Interaction
from minorant.model.potential import Potential
from minorant.numerics.intervals import Interval, exactly

_TAIL = 1e-15
_TERMS = 2e7  # images times points, beyond which a slowly decaying sum is cut short
_LARGEST = 1e100
_NOTABLE = 1e-7


@dataclass(frozen=True)
class Sampled:
    form: PairEnergyForm
    warnings: tuple[str, ...]


def sample(
    expression: sympy.Expr, torus: Torus, shape: tuple[int, ...], problem: Declaration
) -> Sampled:
    progress.report("sampling the potential")
    images = min(_TERMS / math.prod(shape), 10_000)
    potential = Potential.of(expression, torus, _TAIL, images)
    indices = np.indices(shape).reshape(len(shape), -1).T
    forward = potential.as_declared(indices, shape)
    if (wrong := np.flatnonzero(~(forward.magnitude <= _LARGEST))).size:
        _refuse(problem, potential, indices[wrong[0]], shape)
    backward = forward[np.ravel_multi_index(tuple(-indices.T), shape, mode="wrap")]
    even: Interval = exactly(0.5) * (forward + backward)
    form = PairEnergyForm(even.middle.reshape(shape), even.low.reshape(shape), potential)
    warnings = []
    if (forward.low > backward.high).any():
        ranges = " and ".join(
            f"{x} in [{-period / 2}, {period / 2}]"
            for x, period in zip(torus.coordinates, torus.periods, strict=True)
        )
        warnings.append(
            f"The potential is not even for displacements {ranges}, so its even part is used; the "
            "odd part adds nothing to the energy. For a function of distance, use abs or norm."
        )
    error = float((even.high - even.low).max()) / 4
    last_digits = 1e-13 * np.abs(form.potential).max()
    if error > max(_NOTABLE * form.scale, last_digits):
        cause = "its periodized sum converges slowly" if potential.images else "of rounding"
        warnings.append(
            f"The energy is known only to within {error:.1e}, because {cause}. The bounds allow "
            "for that, and the value may be off by as much."
        )
    return Sampled(form, tuple(warnings))


def _refuse(
    problem: Declaration, whole: Potential, index: Integers, shape: tuple[int, ...]
) -> NoReturn:
    torus = whole.torus
    terms = sorted(problem.objective.atoms(Interaction), key=sympy.default_sort_key)

    def finite(term: Interaction) -> bool:
        alone = Potential.of(term.potential, torus, 1.0, 1).as_declared(index[None], shape)
        return bool(alone.magnitude[0] <= _LARGEST)

    culprit = next((term for term in terms if not finite(term)), terms[0]).potential
    place = ", ".join(
        f"{x} = {float(period) * (j - n * (2 * j > n)) / n:.6g}"
        for x, period, j, n in zip(torus.coordinates, torus.periods, index, shape, strict=True)
    )
    squares = " + ".join(f"{x}^2" for x in torus.coordinates)
    raise InputError(
        f"the potential {brief(culprit)} is singular or undefined at {place}: it must be finite "
        f"(below {_LARGEST:g}) on the whole grid",
        f"Regularize it, for instance by writing the distance as sqrt({squares} + 0.01^2), or "
        "give its value there with piecewise.",
        about=culprit,
    )
