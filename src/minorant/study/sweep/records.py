"""Expressions that a sweep evaluates at each candidate, and keeps as columns."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from minorant.core.errors import InputError, brief
from minorant.language.reader import read_expression
from minorant.language.writer import write_expression
from minorant.model.declaration import Declaration
from minorant.model.expressions import Vector, scalars_of
from minorant.model.functionals import depends_on_position
from minorant.report.evaluation import evaluate
from minorant.report.result import Result
from minorant.report.tables import Cell

#: Each column's name, and its expression as text.
Records = tuple[tuple[str, str], ...]
MOST_ENTRIES = 16

_NAMED = re.compile(r"\s*([^\W\d]\w*)\s*=(?!=)(.*)", re.DOTALL)


def read_records(given: Any, taken: Iterable[str]) -> Records:
    """From expressions, from text such as "mass = integral(u^2)", or from a mapping of names."""
    if isinstance(given, Mapping):
        pairs = [(str(name), _text(expression)) for name, expression in given.items()]
    else:
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        texts = list(map(_text, listed))
        pairs = [(m[1], m[2]) if (m := _NAMED.fullmatch(text)) else (text, text) for text in texts]
    records = tuple((" ".join(name.split()), text.strip()) for name, text in pairs)
    names = list(taken)
    for name, text in records:
        if name in names or name.startswith(("details.", "solution.", "param.")):
            raise InputError(
                f'the table has a column "{name}" already',
                f'Give it another name, as in "mine = {brief(text)}".',
            )
        names.append(name)
    return records


def _text(expression: Any) -> str:
    if isinstance(expression, Vector):
        return f"[{', '.join(map(_text, expression))}]"
    if not isinstance(expression, str | sympy.Expr):
        raise InputError(f"cannot record {brief(expression)}", 'Give text such as "integral(u^2)".')
    return expression if isinstance(expression, str) else write_expression(expression)


def check_records(records: Records, problem: Declaration) -> None:
    """Refuse an expression that has an unknown name, or that is not a few numbers."""
    for _, text in records:
        entries = list(scalars_of(read_expression(text, problem)))
        if any(map(depends_on_position, entries)):
            raise InputError(
                f"cannot record {brief(text)}, which is a function of position",
                "Record a number, such as integral(u^2) or u(1/2).",
            )
        if len(entries) > MOST_ENTRIES:
            raise InputError(
                f"cannot record {brief(text)}, which has more than {MOST_ENTRIES} entries",
                "Record some of them, or a sum.",
            )


def recorded(records: Records, result: Result) -> dict[str, Cell]:
    """A vector takes one column for each entry, and a complex number two."""
    cells: dict[str, Cell] = {}
    for name, text in records if result.solution else ():
        value = np.asarray(evaluate(result, text))
        if np.iscomplexobj(value):
            value = np.stack([value.real, value.imag], axis=-1)
        names = [f"{name}[{k}]" for k in range(value.size)] if value.ndim else [name]
        numbers = (float(number) if np.isfinite(number) else None for number in value.ravel())
        cells.update(zip(names, numbers, strict=True))
    return cells
