"""What the user asks of one solve."""

import math
import time
from dataclasses import dataclass, field

from minorant.errors import InputError

BUILTIN = "builtin"


@dataclass(frozen=True)
class Settings:
    """`solver` is in lower case. The time limit runs from when the settings are made."""

    solver: str = BUILTIN
    seed: int = 0
    time_limit: float | None = None
    started: float = field(default_factory=time.monotonic, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.solver, str):
            raise InputError(f"the solver cannot be {self.solver!r}", "Give its name.")
        object.__setattr__(self, "solver", self.solver.lower())
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"the time limit cannot be {self.time_limit}", "Give seconds above 0.")
        if self.seed < 0:
            raise InputError(f"the seed cannot be {self.seed}", "Give a whole number from 0 up.")

    @property
    def remaining(self) -> float:
        """Seconds left, which are infinite without a limit."""
        if self.time_limit is None:
            return math.inf
        return max(0.0, self.started + self.time_limit - time.monotonic())
