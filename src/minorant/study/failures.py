"""An error in one row of a study, as a result, so that the other rows go on."""

from collections.abc import Iterable

from minorant.core.errors import InputError, MinorantError, NotApplicable
from minorant.core.registry import STAGES, Method
from minorant.model.declaration import Sense
from minorant.report.result import Methods, Result, Status


def explanation(error: Exception) -> str:
    """The cause as a sentence. An interrupt is raised again, since it ends the whole study."""
    # An interrupt that lands inside compiled code arrives as the cause of another error.
    if isinstance(error.__cause__, KeyboardInterrupt):
        raise KeyboardInterrupt from None
    if isinstance(error, InputError):
        place = error.location
        in_file = place and place.line and place.source.strip("<>") not in STAGES
        line = f"line {place.line}: " if place and in_file else ""
        return line + str(InputError(error.cause, error.remedy))
    if isinstance(error, MemoryError):
        return "Out of memory."
    return str(error) if isinstance(error, MinorantError) else f"{type(error).__name__}: {error}"


def status_of(error: Exception) -> Status:
    return "not_applicable" if isinstance(error, NotApplicable) else "failed"


def failure(error: Exception, sense: Sense, methods: Iterable[Method], solver: str) -> Result:
    """Of two methods for one stage, the later is the one that was tried."""
    names = {method.stage: str(method) for method in methods}
    return Result(
        sense=sense,
        status=status_of(error),
        reason=explanation(error),
        methods=Methods(names.get("discretize"), names.get("relax"), names.get("recover"), solver),
    )
