"""Where a declaration came from, so that later stages can point into its text."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import sympy

from minorant.core.errors import InputError, Location
from minorant.model.data_files import Reading
from minorant.model.jets import without_jets


@dataclass(frozen=True)
class Origin:
    """A problem file as it was read.

    `places` holds where each expression, constraint, condition, domain and method first
    appeared. `overrides` are the parameters that were set from outside, and `files` the data
    files by the names that the text gives them. `readings` says what was read from each.
    `names` holds what each declared name stands for.
    """

    source: str
    text: str
    overrides: Mapping[str, sympy.Expr]
    parameters: Mapping[str, sympy.Expr]
    files: Mapping[str, Path]
    places: Mapping[object, Location]
    readings: tuple[Reading, ...] = ()
    names: Mapping[str, Any] = field(default_factory=dict)


@contextmanager
def pointing_into(origin: Origin | None, *fallbacks: object) -> Iterator[None]:
    """Give a refusal the place of what it is about, or else of the first fallback that has one."""
    try:
        yield
    except InputError as error:
        if origin and not error.location:
            about = error.about
            about = without_jets(about) if isinstance(about, sympy.Basic) else about
            places = (origin.places.get(thing) for thing in (about, *fallbacks))
            error.location = next(filter(None, places), Location(origin.source))
        raise
