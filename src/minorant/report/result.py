"""The result of a solve. Its attributes are the keys of its JSON."""

import json
import os
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from minorant.core.errors import InputError
from minorant.core.files import replacing
from minorant.core.solution import write_vtk
from minorant.model.arrays import declared_name
from minorant.model.declaration import Declaration, Sense
from minorant.report import evaluation, html, text
from minorant.report.document import Listing, document
from minorant.report.plain import Record, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 2
Status = Literal[
    "optimal", "gap", "no_bound", "no_candidate", "infeasible", "failed", "not_applicable"
]


@dataclass(frozen=True)
class Methods:
    """What ran, as a problem file would spell it. `chosen` lists the stages left open."""

    discretize: str | None
    relax: str | None
    recover: str | None
    solver: str
    chosen: tuple[str, ...] = ()
    reduce: tuple[str, ...] = ()


@dataclass(frozen=True)
class Timings:
    """Seconds. Checking a certificate counts as solving. `compile` is for kernels."""

    discretize: float = 0.0
    relax: float = 0.0
    solve: float = 0.0
    recover: float = 0.0
    compile: float = 0.0

    def __add__(self, other: "Timings") -> "Timings":
        return Timings(*map(sum, zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A candidate, a bound and the gap between them. docs/results.md defines each attribute.

    Example:
        >>> result = mn.parse("variable a\\nminimize a^4 - 2*a^2").solve()
        >>> result.status, result.bound <= -1 <= result.value + 1e-12
        ('optimal', True)
    """

    format: int = FORMAT
    sense: Sense
    status: Status
    reason: str | None = None
    value: float | None = None
    bound: float | None = None
    continuum_bound: float | None = None
    gap: float | None = None
    rigor: Literal["estimate", "checked", "proved"] | None = None
    solution: Record = field(default_factory=lambda: Record({}))
    details: Record = field(default_factory=lambda: Record({}))
    methods: Methods
    timings: Timings = field(default_factory=Timings)
    warnings: tuple[str, ...] = ()
    enclosure: tuple[float, float] | None = None
    #: The class names of the records whose fields make up `details`.
    _records: tuple[str, ...] = field(default=(), metadata={"stored": False})
    _problem: Declaration | None = field(default=None, metadata={"stored": False})
    _certificate: Any = field(default=None, metadata={"stored": False})
    #: What a stored result holds besides: its point, route and certificate.
    _evidence: Mapping[str, Any] = field(default_factory=dict, metadata={"stored": False})
    #: The problem as it was stored, for a result that was loaded.
    _listing: Listing | None = field(default=None, metadata={"stored": False})

    def __getitem__(self, unknown: Any) -> Any:
        """The candidate's part for an unknown, or for its name."""
        name = declared_name(unknown)
        if name not in self.solution:
            if not self.solution:
                raise InputError("this result has no candidate", self.reason or "")
            raise InputError(f"there is no unknown {name}", f"Use {', '.join(self.solution)}.")
        return self.solution[name]

    def __repr__(self) -> str:
        return text.summary(self)

    def _repr_html_(self) -> str:
        return html.summary(self)

    def evaluate(self, expression: Any) -> Any:
        """Evaluate an expression in the unknowns at the candidate.

        Args:
            expression: A SymPy expression, or text in the language, which may use the file's
                parameters and abbreviations.

        Returns:
            A number for a functional such as `integral(u^2)`, or an array for a vector of them.
            For a pointwise expression such as `diff(u, x)`, a function of the coordinates.

        Example:
            >>> round(mn.parse("variable a\\nminimize (a - 3)^2").solve().evaluate("a^2"), 4)
            9.0
        """
        return evaluation.evaluate(self, expression)

    def to_json(self) -> str:
        """The result as `minorant solve --json` prints it.

        Returns:
            One JSON object, without the problem and the certificate.

        Example:
            >>> mn.parse("variable a\\nminimize a^4 - 2*a^2").solve().to_json()[:12]
            '{"format": 2'
        """
        return json.dumps(plain(self), allow_nan=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the result with its problem and its certificate, whole or not at all.

        Args:
            path: The JSON file to write.
        """
        # One key a line, so that the head of the file can be read by eye.
        lines = (
            f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
            for key, value in document(self).items()
        )
        content = "{\n" + ",\n".join(lines) + "\n}\n"
        with replacing(Path(path)) as scratch, open(scratch, "w", encoding="utf-8") as stream:
            stream.write(content)
            stream.flush()
            if scratch.is_file():  # a power cut must not leave the new name on an empty file
                os.fsync(stream.fileno())

    def to_vtk(self, path: str | os.PathLike[str]) -> None:
        """Write the candidate's fields for ParaView, as .vtu or .vtk.

        Args:
            path: The file to write.
        """
        write_vtk(self.solution, Path(path), getattr(self.details, "refined_solution", None))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: Any = None,
        title: str | None = None,
    ) -> "Figure":
        """Draw the candidate.

        Args:
            path: A .png, .pdf or .svg file to write the figure to.
            ax: Matplotlib axes to draw the main panel on, or several for the first few panels.
            title: A title in place of the status and the bounds. "" gives none.

        Returns:
            The Matplotlib figure.
        """
        from minorant.report.plots import figure  # Matplotlib is slow to import

        return figure.draw(self, path, ax=ax, title=title)
