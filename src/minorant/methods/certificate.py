"""A certificate: the record from which a relaxation's bound is checked, and perhaps proved.

A relaxation names its record in `Relaxation.certificate`. That is how `verify` finds the proof
of any registered relaxation, a user's included.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.discretize.base import Discretized
from minorant.proof.balls import Unprovable
from minorant.proof.polynomials import ExactProblem

if TYPE_CHECKING:
    from minorant.methods.base import Relaxation, Relaxed

Rigor = Literal["estimate", "checked", "proved"]


@dataclass(frozen=True)
class Bound:
    """A lower bound on the form's objective: infinite if it has no feasible point, None if unknown.

    `continuum` is, in the same units, one that also holds before discretization.
    """

    value: float | None
    rigor: Rigor = "checked"
    continuum: float | None = None
    reason: str = ""  #: why there is no value, as a sentence


@dataclass(frozen=True, eq=False)
class Subject:
    """The problem against which a stored certificate is verified.

    `form` is what the relaxation took, after every reduction. `wanted` is the bound that is
    claimed on its objective, infinite for infeasibility; it only tells how hard to try.
    `numbering[k]` is the number that the file's unknown k has now, or None if nothing moved.
    """

    discretized: Discretized
    form: Any
    relaxation: "Relaxation"
    wanted: float
    assemble: Callable[[], ExactProblem]
    numbering: Integers | None = None

    @functools.cached_property
    def relaxed(self) -> "Relaxed":
        return self.relaxation.relax(self.form)

    @functools.cached_property
    def exact(self) -> ExactProblem:
        """The polynomial form in exact and ball arithmetic. Raises `Unprovable`."""
        return self.assemble()


@dataclass(frozen=True, eq=False)
class TypedCertificate:
    """A frozen dataclass whose fields are arrays, or tuples of arrays.

    A subclass with other fields overrides `stored`, `read` and `mapped`. One that changes the
    meaning of a field raises `version`, and goes on reading the earlier ones in `read`.
    """

    kind: ClassVar[str]
    version: ClassVar[int] = 1

    def check(self, subject: Subject) -> Bound:
        """The bound in floating point."""
        return subject.relaxed.check(self)

    def prove(self, subject: Subject) -> Bound:
        """The bound in exact or ball arithmetic, from the declaration and not the rounded form.

        Its `continuum` is set only if that is proved too. Raises `Unprovable`.
        """
        raise Unprovable(
            f"{subject.relaxation.name} supplies no proof that its program relaxes the problem"
        )

    @classmethod
    def of(cls, arrays: Sequence[Floats]) -> Self:
        """From plain arrays, one for each field. A last field that is a tuple takes the rest."""
        *fields, last = dataclasses.fields(cls)
        if str(last.type).startswith("tuple"):
            return cls(*arrays[: len(fields)], tuple(arrays[len(fields) :]))  # type: ignore[call-arg]
        return cls(*arrays)

    def mapped(self, change: Callable[[Floats], Floats]) -> Self:
        """The same record, with a function applied to each of its arrays."""
        return dataclasses.replace(self, **self._each(change))

    def _each(self, change: Callable[[Floats], Any]) -> dict[str, Any]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            name: tuple(map(change, part)) if isinstance(part, tuple) else change(part)
            for name, part in fields.items()
        }

    def stored(self) -> dict[str, Any]:
        """What the key `certificate` of a stored result holds."""
        return {"kind": self.kind, "version": self.version, **self._each(stored_array)}

    @classmethod
    def read(cls, stored: Mapping[str, Any], subject: Subject) -> Self:
        """The inverse of `stored`, for a file that nobody vouches for. Raises ValueError.

        Format 1 stored the arrays in the order of the fields, under the kind `arrays`.
        """
        if stored["kind"] == Arrays.kind:
            return cls.of(list(map(read_array, stored["arrays"])))
        if (stored["kind"], stored["version"]) != (cls.kind, cls.version):
            raise ValueError(f"it is not of the kind {cls.kind}, version {cls.version}")
        parts = (stored[field.name] for field in dataclasses.fields(cls))
        return cls(
            *(tuple(map(read_array, p)) if isinstance(p, list) else read_array(p) for p in parts)
        )


@dataclass(frozen=True, eq=False)
class Arrays(TypedCertificate):
    """The record of a relaxation that names none. `Relaxed.check` gives the arrays a meaning."""

    kind = "arrays"

    arrays: tuple[Floats, ...]

    def check(self, subject: Subject) -> Bound:
        return subject.relaxed.check(self.arrays)


def stored_array(array: Floats) -> dict[str, Any]:
    return {"shape": np.shape(array), "values": np.ravel(array)}


def read_array(stored: Mapping[str, Any]) -> Floats:
    return np.array(stored["values"], dtype=float).reshape(stored["shape"])
