"""What the checks of certificates share. Their arrays may come from any solver, or from a file."""

import math
from typing import Any

import numpy as np

from minorant.core.errors import InputError
from minorant.methods.base import Bound, Certificate, Relaxed

NOT_FINITE = Bound(None, reason="The solver's dual is not finite.")


def shapes(certificate: Certificate) -> list[tuple[int, ...]]:
    return [np.shape(array) for array in certificate]


def misfit() -> InputError:
    return InputError("the certificate does not fit this relaxation", "Solve the problem again.")


def require_weighted(certificate: Certificate, wanted: list[tuple[int, ...]]) -> None:
    """Refuse other shapes, or a first entry, the weight of the objective, that is not 0 or 1."""
    if shapes(certificate) != wanted or certificate[0][0] not in (0, 1):
        raise misfit()


def all_below(certificate: Certificate, limit: float) -> bool:
    """Whether every entry is a number smaller than `limit`, above which a check could overflow."""
    return all((np.abs(array) < limit).all() for array in certificate)


def from_ray(infeasible: bool) -> Bound:
    """The answer to a certificate that claims there is no feasible point."""
    return Bound(math.inf) if infeasible else Bound(None, reason="The ray proves nothing.")


def proved(relaxed: Relaxed, certificate: Any) -> float:
    """The bound as a number by which to rank certificates: -inf where there is none."""
    value = None if certificate is None else relaxed.check(certificate).value
    return -math.inf if value is None else value
