"""The project's errors. Each names the place, the cause and the remedy."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass

_DERIVATIVE = re.compile(r"Derivative\((\w+)\([^()]*\), (?:\(([^()]*)\)|([^()]*))\)")


@dataclass(frozen=True)
class Location:
    """A place in a file or a command-line argument. Lines and columns count from 1."""

    source: str
    line: int | None = None
    column: int | None = None
    text: str = ""

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.source, self.line, self.column) if part)


class MinorantError(Exception):
    """The root of every error that Minorant raises on purpose.

    Example:
        >>> issubclass(mn.InputError, mn.MinorantError)
        True
    """


class InputError(MinorantError):
    """The input is refused.

    Args:
        cause: What is wrong.
        remedy: What to do about it.
        location: The file, line and column, if they are known.
        about: The offending expression, method or domain. A stage that knows no source text sets
            it, and the driver turns it into a `location`.

    Example:
        >>> try:
        ...     mn.parse("variable u[1..3]\\nminimize u[4]")
        ... except mn.InputError as error:
        ...     print(error.location, error.remedy)
        <text>:2:10 Keep the index within 1..3.
    """

    def __init__(
        self, cause: str, remedy: str = "", location: Location | None = None, about: object = None
    ) -> None:
        super().__init__(cause, remedy, location)
        self.cause = cause
        self.remedy = remedy
        self.location = location
        self.about = about

    def __str__(self) -> str:
        place = f"{self.location}: " if self.location else ""
        return f"{place}{self.cause.rstrip('.')}. {self.remedy}".rstrip()


class NotApplicable(InputError):
    """A method cannot take this problem, though another may.

    Example:
        >>> try:
        ...     mn.minimize(mn.variable("a") ** 2).compile(mn.lagrange())
        ... except mn.NotApplicable as error:
        ...     print(error.cause)
        lagrange needs a field, and the problem has none
    """


class TooLarge(InputError):
    """The work would not fit in memory or exceeds a stated limit.

    Example:
        >>> try:
        ...     mn.parse("variable a\\nminimize a + 9^9^9")
        ... except mn.TooLarge as error:
        ...     print(error.cause)
        this power is too large
    """


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest known word, or an empty string."""
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_case, n=1, cutoff=0.7)
    return f'Did you mean "{by_case[close[0]]}"? ' if close else ""


def brief(thing: object, width: int = 60) -> str:
    """An expression as a message quotes it."""
    text = str(thing).replace("**", "^").replace("Abs(", "abs(")
    text = _DERIVATIVE.sub(r"diff(\1, \2\3)", text)
    return text if len(text) <= width else text[: width - 3] + "..."
