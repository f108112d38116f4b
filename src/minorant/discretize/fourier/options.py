"""The options of the method `fourier`."""

from dataclasses import dataclass

from minorant.core.registry import counts, option, positive
from minorant.discretize.base import Discretization


@dataclass(frozen=True)
class FourierOptions(Discretization):
    modes: int | tuple[int, ...] | None = option(None, counts)
    bound: float | None = option(None, positive)
