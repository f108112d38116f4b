"""The points of a sweep. Their values are exact, so that a spacing of 1/3 stays rational."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from minorant.core.errors import InputError, TooLarge, brief
from minorant.language.reader import read_number
from minorant.language.writer import write_expression
from minorant.model.symbols import checked_name

MOST_POINTS = 1_000_000
_FORMS = "Write START:STOP:COUNT, or the values with commas between them."


@dataclass(frozen=True)
class Value:
    """One value of a parameter: as it was given, as a file would spell it, and as a number."""

    name: str
    given: Any
    text: str
    number: float | int


Point = tuple[Value, ...]


def label(point: Point) -> str:
    """What identifies a point in a table, whatever the order of the parameters."""
    return "; ".join(sorted(f"{value.name}={value.text}" for value in point))


class Grid:
    """Every combination of the values. The last parameter changes fastest."""

    def __init__(self, vary: Mapping[str, Any]) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise InputError("there is nothing to vary", 'Give values, as in {"a": [1, 2, 3]}.')
        self.names = tuple(map(checked_name, vary))
        given = [_listed(name, values) for name, values in vary.items()]
        _require_few(math.prod(map(len, given)))
        self.axes = [_axis(name, values) for name, values in zip(vary, given, strict=True)]

    def __len__(self) -> int:
        return math.prod(map(len, self.axes))

    def __iter__(self) -> Iterator[Point]:
        return itertools.product(*self.axes)


def _require_few(count: int) -> None:
    if count > MOST_POINTS:
        raise TooLarge(f"a sweep may have at most {MOST_POINTS:,} points", "Use a coarser grid.")


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str):
        return _from_text(name, values)
    if not isinstance(values, Iterable):
        raise InputError(f"the values of {name} cannot be {brief(values)}", "Give a list.")
    if not (listed := list(itertools.islice(values, MOST_POINTS + 1))):
        raise InputError(f"{name} has no values", "Give at least one.")
    return listed


def _from_text(name: str, text: str) -> list[sympy.Expr]:
    number = functools.partial(read_number, name=name)
    if ":" not in text:
        return [number(part) for part in _split(text)]
    if len(parts := text.split(":")) != 3 or not all(part.strip() for part in parts):
        raise InputError(f'cannot read the values "{brief(text)}" of {name}', _FORMS)
    start, stop, count = map(number, parts)
    if not (count.is_Integer and count >= (1 if start == stop else 2)):
        raise InputError(
            f"{name} cannot take {brief(parts[2])} values from {brief(start)} to {brief(stop)}",
            "In START:STOP:COUNT the last is the number of values, both ends included, not a step.",
        )
    _require_few(int(count))
    return [start + (stop - start) * sympy.Rational(k, max(count - 1, 1)) for k in range(count)]


def _split(text: str) -> Iterator[str]:
    """At the commas that stand outside brackets."""
    depth = start = 0
    for place, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            yield text[start:place]
            start = place + 1
    yield text[start:]


def _axis(name: str, values: list[Any]) -> tuple[Value, ...]:
    axis: dict[str, Value] = {}
    for given in values:
        exact = read_number(given, name)
        text = write_expression(exact)
        if text in axis:
            raise InputError(f"{name} takes the value {brief(text)} twice", "Keep one.")
        number = int(exact) if exact.is_Integer and abs(exact) < 1e15 else float(exact)
        axis[text] = Value(name, exact if isinstance(given, str) else given, text, number)
    return tuple(axis.values())
