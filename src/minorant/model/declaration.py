"""A whole problem as the user declared it."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import sympy

from minorant.core.errors import InputError, brief
from minorant.core.registry import Method
from minorant.model.boundary import BoundaryIntegral, Normal, stray_normal
from minorant.model.constraints import Constraint, Fix, constraints_of
from minorant.model.domains import Coordinate, Domain
from minorant.model.expressions import scalar
from minorant.model.functionals import Integral, depends_on_position
from minorant.model.origin import Origin
from minorant.model.symbols import Tagged
from minorant.model.unknowns import Field, Measure, Variable, in_order, unknowns_in

Sense = Literal["minimize", "maximize"]


@dataclass(frozen=True)
class Declaration:
    """An objective, its constraints, and the methods that a problem file names.

    `methods` holds at most one method for each stage, but any number of reductions, in order.
    `starts` gives scalar unknowns, by name, a starting value: a number, or a function of position.
    """

    sense: Sense
    objective: sympy.Expr
    constraints: tuple[Constraint, ...]
    boundary: tuple[Fix, ...]
    unknowns: tuple[sympy.Expr, ...]
    domain: Domain | None
    methods: tuple[Method, ...] = dataclasses.field(default=(), compare=False)
    origin: Origin | None = dataclasses.field(default=None, compare=False, repr=False)
    starts: Mapping[str, sympy.Expr] = dataclasses.field(
        default_factory=dict, compare=False, repr=False
    )

    @classmethod
    def of(
        cls,
        sense: Sense,
        objective: Any,
        subject_to: Iterable[Any] = (),
        boundary: Iterable[Fix] = (),
        declared: Iterable[sympy.Expr] = (),
    ) -> Self:
        """Check the parts and find the unknowns. `declared` adds symbols that may go unused."""
        energy = scalar(objective, "the objective")
        constraints = tuple(c for relation in subject_to for c in constraints_of(relation))
        conditions = tuple(boundary)
        if stray := [c for c in conditions if not isinstance(c, Fix)]:
            raise InputError(f"{brief(stray[0])} is no boundary condition", "Use fix(u, value).")
        everything = sympy.Tuple(
            energy,
            *(entry for constraint in constraints for entry in constraint.entries),
            *(part for c in conditions for jet, v in c.values for part in (jet.field, v, c.where)),
            *declared,
        )
        unknowns = in_order(unknowns_in(everything))
        domains = {s.domain for s in everything.atoms(Coordinate, Measure, Normal)}
        _check(energy, everything, unknowns, domains)
        return cls(sense, energy, constraints, conditions, unknowns, next(iter(domains), None))

    @property
    def sign(self) -> int:
        """What the objective is multiplied by to make a minimization."""
        return 1 if self.sense == "minimize" else -1

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(unknown for unknown in self.unknowns if isinstance(unknown, Variable))

    @property
    def fields(self) -> tuple[Field, ...]:
        return tuple(unknown for unknown in self.unknowns if isinstance(unknown, Field))

    def written_order(self) -> list[int]:
        """The positions in `constraints`, in the order in which the user wrote them."""
        return sorted(range(len(self.constraints)), key=lambda k: k + self.constraints[k].shift)

    def expressions(self) -> Iterator[sympy.Expr]:
        """The objective and every entry of every constraint."""
        yield self.objective
        for constraint in self.constraints:
            yield from constraint.entries


def _check(
    objective: sympy.Expr, everything: sympy.Tuple, unknowns: tuple[Any, ...], domains: set[Domain]
) -> None:
    if strangers := [s for s in everything.free_symbols if not isinstance(s, Tagged)]:
        raise InputError(
            f"the symbol {min(map(str, strangers))} is neither an unknown nor a coordinate",
            "Make unknowns with variable or field, and substitute numbers for parameters.",
        )
    if not unknowns:
        raise InputError("the problem has no unknown", "Declare a variable, field or measure.")
    name, count = Counter(unknown.name for unknown in unknowns).most_common(1)[0]
    if count > 1:
        raise InputError(f'two different unknowns are named "{name}"', "Rename one.")
    if len(domains) > 1:
        raise InputError("the problem mixes several domains", "Put everything on one domain.")
    if not domains and everything.has(Integral, BoundaryIntegral):
        raise InputError("there is no domain to integrate over", "Declare one.", about=objective)
    if everything.has(Normal) and (stray := list(filter(stray_normal, everything))):
        raise InputError(
            "the normal stands outside boundary_integral",
            "Use it inside one, as in boundary_integral(dot(grad(u), normal)^2).",
            about=stray[0],
        )
    if depends_on_position(objective):
        raise InputError(
            "the objective depends on position, so it is not one number",
            "Wrap it in integral(...).",
            about=objective,
        )
