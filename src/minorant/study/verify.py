"""Checking a stored result from its problem and its certificate, with no solver."""

import json
import os
from pathlib import Path

from minorant.core import progress
from minorant.core.errors import InputError
from minorant.report.document import document
from minorant.report.result import Result
from minorant.report.verification import Verification
from minorant.solvers.team import blas_threads
from minorant.study.audit import Audit
from minorant.study.stored import read_result, restored, result_from
from minorant.study.verify_enclosure import audit_enclosure


def verify(result: Result | str | os.PathLike[str]) -> Verification:
    """Check a result from its problem and its certificate, and prove its bound if that can be done.

    Args:
        result: A result, or the file in which one is stored.

    Returns:
        What was confirmed. A result that is wrong gives a verification that has not `passed`.

    Raises:
        InputError: The file cannot be read, or does not hold its problem.

    Example:
        >>> mn.verify(mn.parse("variable a\\nminimize a^4 - 2*a^2").solve()).rigor
        'proved'
    """
    if isinstance(result, Result):  # by way of its stored form, so that both are checked alike
        stored, intact = result_from(json.loads(json.dumps(document(result)))), True
    elif isinstance(result, str | os.PathLike):
        stored, intact = read_result(Path(result))
    else:
        raise InputError(f"cannot verify a {type(result).__name__}", "Give a result or a path.")
    with restored(stored._listing) as problem, blas_threads(1):
        progress.report("rebuilding the problem")
        audit = Audit(stored, problem)
        audit.run()
        audit.attempt("enclosure", lambda: audit_enclosure(audit))
    if not intact:
        audit.failures.append("The file was changed after it was written: its checksum differs.")
    return Verification(
        passed=not audit.failures,
        sense=stored.sense,
        discretize=str(audit.path.discretization if audit.path else audit.discretized.method),
        relax=stored.methods.relax,
        notes=() if audit.failures else tuple(audit.notes),
        failures=tuple(audit.failures),
        **({} if audit.failures else audit.confirmed),
    )
