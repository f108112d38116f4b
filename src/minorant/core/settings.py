"""What the user asks of one solve."""

import math
import time
from dataclasses import dataclass, field, replace

from minorant.core.errors import InputError

BUILTIN = "builtin"
RELATIVE_GAP = 1e-5


def _compiling() -> float:
    from minorant.core.jit import compile_seconds  # Numba is slow to import

    return compile_seconds()


@dataclass(frozen=True)
class Settings:
    """`solver` is in lower case. The time limit runs from when the settings are made."""

    solver: str = BUILTIN
    seed: int = 0
    time_limit: float | None = None
    #: A gap is closed if it is at most this share of the value, or at most `absolute_gap`.
    gap: float = RELATIVE_GAP
    absolute_gap: float | None = None  #: None leaves it to the objective's weakest term
    enclose: float | None = None  #: the relative width to which the enclosure is refined
    started: float = field(default_factory=time.monotonic, compare=False)
    compiled: float = field(default_factory=_compiling, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.solver, str):
            raise InputError(f"the solver cannot be {self.solver!r}", "Give its name.")
        object.__setattr__(self, "solver", self.solver.lower())
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"the time limit cannot be {self.time_limit}", "Give seconds above 0.")
        for name in ("gap", "absolute_gap", "enclose"):
            number, most = getattr(self, name), math.inf if name == "absolute_gap" else 1
            if number is not None and not (isinstance(number, int | float) and 0 <= number < most):
                wanted = "a number from 0 up" if most > 1 else "a share from 0 to below 1, as 1e-4"
                raise InputError(f"the option {name} cannot be {number!r}", f"Give {wanted}.")
        if self.seed < 0:
            raise InputError(f"the seed cannot be {self.seed}", "Give a whole number from 0 up.")

    @property
    def deadline(self) -> float:
        """On the clock of `time.monotonic`. Compiling kernels moves it back."""
        if self.time_limit is None:
            return math.inf
        return self.started + self.time_limit + _compiling() - self.compiled

    @property
    def remaining(self) -> float:
        """Seconds left, which are infinite without a limit."""
        return max(0.0, self.deadline - time.monotonic())

    def share(self, share: float) -> "Settings":
        """The same, with only this share of the time that remains."""
        if self.time_limit is None:
            return self
        limit = max(share * self.remaining, 1e-9)
        return replace(self, time_limit=limit, started=time.monotonic(), compiled=_compiling())

    def closes(self, value: float, bound: float, absolute_gap: float) -> bool:
        """The meaning of "optimal"."""
        return abs(value - bound) <= max(self.gap * abs(value), absolute_gap)
