"""When an enclosure is narrow enough, when to give up, and what the result then says."""

import dataclasses
import math
from collections.abc import Callable, Sequence

from minorant.core.errors import InputError
from minorant.core.settings import Settings
from minorant.driver.route import Plan
from minorant.model.declaration import Declaration
from minorant.report.plain import Record, plain
from minorant.report.result import Result

Solve = Callable[[Declaration, Plan, Settings], Result]
Ends = tuple[float, float] | None

TIME_IS_UP = "the time limit was reached"
#: Refinement ends once this many rounds together have not taken this share off the width.
_PATIENCE, _PROGRESS = 3, 0.25


class Goal:
    """The width that was asked for, and the widths so far. `first` is the first result."""

    def __init__(self, settings: Settings, first: Result) -> None:
        self.settings, self.share = settings, settings.enclose or 0.0
        #: A width that counts as nothing. About an optimum of zero no relative width is reached.
        self._negligible = getattr(first.details, "absolute_gap", None) or 0.0
        self._widths: list[float] = []

    def width(self, size: float) -> float:
        """That which is wanted about an optimum of this size."""
        wanted = max(self.share * abs(size), self.settings.absolute_gap or 0.0)
        return max(wanted, self._negligible) if abs(size) <= self._negligible else wanted

    def met(self, ends: Ends) -> bool:
        if ends is None:
            return False
        wanted = self.share * max(map(abs, ends))
        return ends[1] - ends[0] <= max(wanted, self.settings.absolute_gap or 0.0)

    def stop(self, ends: Ends) -> str:
        """After a round, why there is to be no other, if the goal is not met."""
        self._widths.append(width := math.inf if ends is None else ends[1] - ends[0])
        if not self.settings.remaining:
            return TIME_IS_UP
        if ends is not None and ends[0] <= 0 <= ends[1] and width <= self._negligible:
            return "the optimum is zero to within the absolute gap"
        if (
            len(self._widths) > _PATIENCE
            and width >= (1 - _PROGRESS) * self._widths[-1 - _PATIENCE]
        ):
            return "refinement no longer narrows it"
        return ""

    def warnings(self, ends: Ends, stop: str) -> list[str]:
        if ends is None or self.met(ends):
            return []
        share = (ends[1] - ends[0]) / max(map(abs, ends))
        return [
            f"The enclosure has the relative width {share:.2g}, and not {self.share:g}, because "
            f"{stop.rstrip('.')}."
        ]


def amended(
    result: Result,
    *,
    records: Sequence[object] = (),
    warnings: Sequence[str] = (),
    reason: InputError | None = None,
) -> Result:
    """The result with more details and warnings. `reason` says why it has no enclosure."""
    details = dict(vars(result.details))
    for record in records:
        details |= plain(record)
    if result.enclosure is not None:
        details.pop("enclosure_reason", None)
    elif reason is not None:
        cause = reason.cause.rstrip(".")
        details["enclosure_reason"] = f"{cause[:1].upper()}{cause[1:]}. {reason.remedy}".rstrip()
    if result.enclosure is None and (why := details.get("enclosure_reason")):
        warnings = [*warnings, f"There is no enclosure. {why}"]
    return dataclasses.replace(
        result,
        details=Record(details),
        warnings=(*result.warnings, *warnings),
        _records=(*result._records, *(type(record).__name__ for record in records)),
    )
