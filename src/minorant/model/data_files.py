"""Data files as a problem names them, and the record of what was read from each."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, brief


@dataclass(frozen=True)
class Reading:
    """What was taken from one file. `ranges` holds the least and largest entry of each column.

    `kind` is "table", "picture", "drawing" or "mesh". `rows` counts the rows of a table, the
    points of an outline or the nodes of a mesh. `summary` says it all in words.
    """

    file: str
    kind: str
    rows: int
    columns: tuple[str, ...]
    ranges: tuple[tuple[float, float], ...]
    summary: str
    warnings: tuple[str, ...] = field(default=(), metadata={"stored": False})


@dataclass(frozen=True)
class Quoted:
    """A string in a problem file. It becomes a data file only when a word asks for its path.

    `stored` marks the problem of a stored result. Its files may come from anyone, and so may not
    lead to other files. What is read is added to `readings`.
    """

    text: str
    resolve: Callable[[str], Path] = field(default=Path, compare=False)
    readings: list[Reading] = field(default_factory=list, compare=False)
    stored: bool = False

    def __fspath__(self) -> str:
        return str(self.resolve(self.text))

    def __repr__(self) -> str:
        return f'"{self.text}"'


def text_of(value: Any) -> str | None:
    """The text of a string from Python or from a problem file, or None for anything else."""
    return value.text if isinstance(value, Quoted) else value if isinstance(value, str) else None


class DataFile:
    """The file that an argument names. `usage` shows a correct call, for the refusal."""

    def __init__(self, argument: Any, usage: str) -> None:
        if not isinstance(argument, str | os.PathLike):
            raise InputError(f"{brief(argument)} is not a file name", f"Write {usage}.")
        quoted = argument if isinstance(argument, Quoted) else Quoted(str(Path(argument)))
        self.path = Path(argument)
        self.name = Path(quoted.text).name
        self.stored = quoted.stored
        self._readings = quoted.readings

    def record(
        self,
        kind: str,
        extent: str,
        columns: Sequence[str],
        values: Floats,
        warnings: Sequence[str] = (),
    ) -> Reading:
        """Note that `values` (rows, columns) were read. `extent` says how many, and from where."""
        ranges = tuple(zip(values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True))
        spans = (f"{c} from {a:.6g} to {b:.6g}" for c, (a, b) in zip(columns, ranges, strict=True))
        summary = f"{extent}; {', '.join(spans)}"
        reading = Reading(
            self.name, kind, len(values), tuple(columns), ranges, summary, tuple(warnings)
        )
        self._readings.append(reading)
        return reading
