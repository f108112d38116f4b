"""Reading a stored result. Nothing in the file is trusted, and nothing in it is run."""

import base64
import contextlib
import dataclasses
import json
import math
import os
import re
import tempfile
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn

from minorant.core import memory
from minorant.core.errors import InputError, Location, brief
from minorant.core.files import read_text
from minorant.core.solution import read_part
from minorant.driver import evidence
from minorant.driver.problem import Problem
from minorant.language.reader import read_declaration
from minorant.report.document import Listing, checksum
from minorant.report.plain import Record
from minorant.report.result import FORMAT, Methods, Result, Status, Timings

_AGAIN = 'Use an intact copy, or make it again with "minorant solve FILE --output RESULT.json".'
# Format 1 did not name the records of its details. Each that a plot needs had a key of its own.
_FORMAT_1_RECORDS = {
    "surface_energy": "AnisotropyDetails",
    "young_measure": "YoungDetails",
    "uniform_energy": "GridDetails",
    "decomposition": "AutocorrelationDetails",
    "approximation_error": "GroundState",
    "sequence": "SequenceDetails",
}
_MEMORY_PER_BYTE = 20  # of JSON numbers as Python objects, with the copy that the checksum makes

#: What reading a value of the wrong type or shape raises.
MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or `minorant solve --output` stored.

    Args:
        path: The stored file, of this format or an earlier one.

    Returns:
        The result. Its fields are known at their points only.

    Example:
        >>> mn.parse("variable a\\nminimize a^4 - 2*a^2").solve().save("result.json")
        >>> mn.load_result("result.json").status
        'optimal'
    """
    result, intact = read_result(Path(path))
    if not intact:
        raise InputError(
            "this result was damaged or altered: its checksum does not match",
            _AGAIN,
            Location(str(path)),
        )
    # The problem only lends its names to plots, so a result opens without it.
    with contextlib.suppress(InputError), restored(result._listing) as problem:
        return dataclasses.replace(result, _problem=problem)
    return result


def read_result(path: Path) -> tuple[Result, bool]:
    """The result without its problem, and whether it is as it was written."""
    place = Location(str(path))
    text = read_text(path, int(memory.available() / _MEMORY_PER_BYTE))
    try:
        content = json.loads(text, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        cause = f"this is no stored result, or it is damaged: it is not JSON ({brief(error, 90)})"
        raise InputError(cause, _AGAIN, place) from None
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise InputError('this is no stored result: it has no "format" number', _AGAIN, place)
    if version > FORMAT:
        raise InputError(
            f"this result has format {version}, which is newer than this release's format {FORMAT}",
            "Upgrade Minorant.",
            place,
        )
    try:
        # What --json prints is a result too, with nothing that a checksum would guard.
        printed = not content.keys() & {"problem", "checksum", *evidence.KEYS}
        return result_from(content), printed or content["checksum"] == checksum(content)
    except (*MALFORMED, RecursionError) as error:
        raise InputError(f"this result is damaged: {fault(error)}", _AGAIN, place) from None


def fault(error: Exception) -> str:
    return f"the key {error} is missing" if isinstance(error, KeyError) else brief(error, 120)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"it holds {name}")


def result_from(content: Mapping[str, Any]) -> Result:
    """Keys that a later release added are passed over."""
    methods, stages = content["methods"], ("discretize", "relax", "recover")
    timings = {"compile": 0.0} | content["timings"]
    timings = {f.name: float(timings[f.name]) for f in dataclasses.fields(Timings)}
    records = [name for key, name in _FORMAT_1_RECORDS.items() if key in content["details"]]
    ends = dict(enumerate(content.get("enclosure") or ()))
    numbers: dict[str, Any] = {
        key: _number(content, key) for key in ("value", "bound", "continuum_bound", "gap")
    }
    return Result(
        format=content["format"],
        enclosure=(_number(ends, 0), _number(ends, 1)) if ends else None,  # type: ignore[arg-type]
        sense=_word(content, "sense", ("minimize", "maximize")),
        status=_word(content, "status", typing.get_args(Status)),
        rigor=_word(content, "rigor", ("estimate", "checked", "proved", None)),
        reason=_text(content, "reason"),
        solution=Record({name: read_part(part) for name, part in content["solution"].items()}),
        details=Record(content["details"]),
        methods=Methods(
            **{stage: _text(methods, stage) for stage in stages},
            solver=str(methods["solver"]),
            chosen=tuple(map(str, methods["chosen"])),
            reduce=tuple(map(str, methods.get("reduce", ()))),
        ),
        timings=Timings(**timings),
        warnings=tuple(map(str, content["warnings"])),
        _evidence={key: content.get(key) for key in evidence.KEYS},
        _records=tuple(map(str, content.get("records", records))),
        _listing=_listing(content["problem"]) if "problem" in content else None,
        **numbers,
    )


def _word(content: Mapping[str, Any], key: str, allowed: tuple[Any, ...]) -> Any:
    if content[key] not in allowed:
        raise ValueError(f'"{key}" cannot be {content[key]!r}')
    return content[key]


def _text(content: Mapping[str, Any], key: str) -> Any:
    if not isinstance(content[key], str | None):
        raise ValueError(f'"{key}" is not text')
    return content[key]


def _number(content: Mapping[Any, Any], key: Any) -> float | None:
    if (value := content[key]) is None:
        return None
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f'"{key}" is not a finite number')
    return float(value)


def _listing(stored: Mapping[str, Any]) -> Listing:
    parameters, files = dict(stored["parameters"]), dict(stored["files"])
    if not all(isinstance(text, str) for text in (*parameters.values(), *files.values())):
        raise ValueError("a parameter or a data file is not text")
    return Listing(_text(stored, "text"), parameters, files, _text(stored, "reason"))


@contextlib.contextmanager
def restored(listing: Listing | None) -> Iterator[Problem]:
    """The stored problem, while its data files lie in a scratch folder.

    A stored name is only ever a key. The files are numbered, and keep just a plain suffix, by
    which their readers know them.
    """
    if listing is None or listing.text is None:
        raise InputError(
            "this result cannot be checked, because it does not hold its problem: "
            + ((listing and listing.reason) or "it was printed, not stored"),
            'Put the problem in a file, and use "minorant solve FILE --output RESULT.json".',
        )
    with tempfile.TemporaryDirectory(prefix="minorant-") as scratch:
        paths = {}
        for number, (name, encoded) in enumerate(listing.files.items()):
            suffix = re.search(r"(\.[A-Za-z0-9]{1,10}){0,2}\Z", name[-22:])
            paths[name] = Path(scratch, f"data{number}{suffix[0] if suffix else ''}")
            try:
                paths[name].write_bytes(base64.b64decode(encoded, validate=True))
            except ValueError:
                raise InputError(f"the stored file {brief(name)!r} is damaged", _AGAIN) from None
        yield read_declaration(Problem, listing.text, "<stored problem>", paths, listing.parameters)
