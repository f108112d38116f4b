"""A result as a stored document: its JSON keys, the problem, the evidence and a checksum.

docs/verify.md defines the format. Whatever a release has written must stay readable.
"""

import base64
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from minorant.core import limits
from minorant.core.errors import InputError
from minorant.core.files import read_bytes
from minorant.model.declaration import Declaration
from minorant.report.plain import plain

if TYPE_CHECKING:
    from minorant.report.result import Result


@dataclass(frozen=True)
class Listing:
    """A problem as text, with the parameters that were set and its data files in base 64.

    Without a text, `reason` says why there is none.
    """

    text: str | None
    parameters: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    reason: str | None = None


def listing(problem: Declaration | None) -> Listing:
    from minorant.language.writer import write_expression, written

    if problem is None:
        return Listing(None, reason="it was not stored with the result")
    try:
        origin = problem.origin or written(problem)
        files = {
            name: base64.b64encode(read_bytes(path, limits.TABLE_BYTES)).decode()
            for name, path in origin.files.items()
        }
    except InputError as error:  # the result is worth keeping even so
        return Listing(None, reason=error.cause)
    parameters = {name: write_expression(value) for name, value in origin.overrides.items()}
    return Listing(origin.text, parameters, files)


def checksum(document: Mapping[str, Any]) -> str:
    """Of every other key. The layout, the order of keys and 1 against 1.0 make no difference."""
    content = {key: value for key, value in document.items() if key != "checksum"}
    # Not every JSON tool keeps the sign of a zero.
    numbers = json.loads(
        json.dumps(content), parse_int=float, parse_float=lambda text: float(text) + 0.0
    )
    text = json.dumps(numbers, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def document(result: "Result") -> dict[str, Any]:
    content = plain(result) | {"problem": plain(result._listing or listing(result._problem))}
    content |= {"records": list(result._records)}
    content |= {"unknowns": None, "point": None, "certificate": None, "continuum": None} | plain(
        result._evidence
    )
    return content | {"checksum": checksum(content)}
