"""What a stage adds to the result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Findings:
    """`details` are dataclasses; their fields become the keys of the result's `details`.

    `continuum_bound` is on the declared objective, and must be as rigorous as a checked bound.
    """

    details: tuple[object, ...] = ()
    warnings: tuple[str, ...] = ()
    continuum_bound: float | None = None
