"""What a result says of the data files of its problem."""

from dataclasses import dataclass

import sympy

from minorant.core.findings import Findings
from minorant.model.data_files import Reading
from minorant.model.declaration import Declaration


@dataclass(frozen=True)
class FileDetails:
    """One record for each table, picture, drawing or mesh that was read."""

    files: tuple[Reading, ...]


def files_read(problem: Declaration) -> Findings:
    """The details and warnings of reading the problem's files, if it has any.

    A problem file keeps a list. In a problem made in Python, the objects that came from files
    carry their records, so a file that only gave a plain number is not mentioned.
    """
    found = list(getattr(problem.origin, "readings", ()))
    if not found:
        values = (value for condition in problem.boundary for _, value in condition.values)
        atoms = sympy.Tuple(*problem.expressions(), *values).atoms()
        holders = [problem.domain, *(getattr(atom, "curve", atom) for atom in atoms)]
        found = [reading for holder in holders if (reading := getattr(holder, "reading", None))]
        found.sort(key=lambda reading: (reading.file, reading.summary))
    readings = tuple(dict.fromkeys(found))
    warnings = dict.fromkeys(warning for reading in readings for warning in reading.warnings)
    return Findings((FileDetails(readings),) if readings else (), tuple(warnings))
