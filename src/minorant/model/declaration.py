"""A whole problem as the user declared it."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import sympy

from minorant.core.errors import InputError, brief, did_you_mean
from minorant.core.registry import Method
from minorant.core.solution import Solution, joined, separated
from minorant.model.arrays import whole
from minorant.model.boundary import BoundaryIntegral, Normal, stray_normal
from minorant.model.constraints import Constraint, Fix, constraints_of
from minorant.model.domains import Coordinate, Domain
from minorant.model.expressions import scalar
from minorant.model.families import finite_constraints, free_index, plain_constraints
from minorant.model.functionals import Integral, depends_on_position
from minorant.model.groups import Group, member_of
from minorant.model.indexed import Index
from minorant.model.nesting import Named, definition, without_nesting
from minorant.model.origin import Origin
from minorant.model.starts import starts_of
from minorant.model.sums import without_sums
from minorant.model.symbols import Tagged
from minorant.model.typeset import (
    aligned,
    labelled,
    typeset,
    typeset_condition,
    typeset_constraint,
    typeset_ranges,
)
from minorant.model.unknowns import (
    Field,
    Measure,
    Variable,
    groups_of,
    in_order,
    members,
    unknowns_in,
)

Sense = Literal["minimize", "maximize"]


@dataclass(frozen=True)
class Declaration:
    """An objective, its constraints, and the methods that a problem file names.

    `unknowns` are real scalars: a vector field, a complex unknown or an array is there by its
    members. Sums and families of constraints are symbolic only if all unknowns are variables and
    there is no domain. `methods` holds at most one method for each stage, but any number of
    reductions, in order. `starts` gives scalar unknowns, by name, a starting value: a number, or a
    function of position.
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
        found = unknowns_in(everything)
        groups = groups_of(found)
        unknowns = in_order(found.union(*(members(*pair) for pair in groups.items())))
        domains = {s.domain for s in everything.atoms(Coordinate, Measure, Normal)}
        _check(energy, everything, unknowns, domains)
        finite = [c for g in sorted(groups, key=repr) for c in finite_constraints(g)]
        given = set(constraints) if finite else set()
        constraints += tuple(constraint for constraint in finite if constraint not in given)
        problem = cls(sense, energy, constraints, conditions, unknowns, next(iter(domains), None))
        if domains or problem.variables != unknowns:
            problem = problem.unrolled()
        return problem._unnested() if problem.fields else problem

    def _unnested(self) -> Self:
        objective, constraints, named = without_nesting(self.objective, self.constraints)
        unknowns = in_order({*self.unknowns, *named})
        return dataclasses.replace(
            self, objective=objective, constraints=constraints, unknowns=unknowns
        )

    def unrolled(self) -> Self:
        """The same problem with every sum and every family written out."""
        constraints = tuple(plain for c in self.constraints for plain in plain_constraints(c))
        objective = without_sums(self.objective)
        return dataclasses.replace(self, objective=objective, constraints=constraints)

    @property
    def sign(self) -> int:
        """What the objective is multiplied by to make a minimization."""
        return 1 if self.sense == "minimize" else -1

    @functools.cached_property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(unknown for unknown in self.unknowns if isinstance(unknown, Variable))

    @functools.cached_property
    def numbers(self) -> Mapping[str, int]:
        """The position of each variable in `variables`, by its name."""
        return {variable.name: k for k, variable in enumerate(self.variables)}

    @property
    def fields(self) -> tuple[Field, ...]:
        return tuple(unknown for unknown in self.unknowns if isinstance(unknown, Field))

    @functools.cached_property
    def groups(self) -> Mapping[Group, Domain | None]:
        """The arrays, vector fields, complex unknowns and finite sets. Fields have a domain."""
        return groups_of(self.unknowns)

    @property
    def finite(self) -> dict[Variable, tuple[sympy.Expr, ...]]:
        """The variables that take values in a finite set, with those in increasing order."""
        return {
            v: v.member.group.values for v in self.variables if v.member and v.member.group.values
        }

    def names(self) -> dict[str, Any]:
        """What the name of each declared unknown stands for in an expression."""
        alone = {u.name: u for u in self.unknowns if not (member_of(u) or isinstance(u, Named))}
        return alone | {group.name: whole(group, domain) for group, domain in self.groups.items()}

    def grouped(self, solution: Solution) -> Solution:
        """A solution in scalar unknowns as users see it, with one part for each declared name."""
        hidden = {variable.name for variable in self.variables if isinstance(variable, Named)}
        parts = {name: part for name, part in solution.items() if name not in hidden}
        for group in self.groups:
            names = [member.name for member in group.members()]
            if all(name in parts for name in names):
                scalars = [parts.pop(name) for name in names]
                parts[group.name] = joined(scalars, group.shape, group.complex)
        return parts

    def scalars(self, solution: Any) -> Solution:
        """The way back from `grouped`. It also takes a result's `solution`."""
        parts = {name: solution[name] for name in solution}
        for group in self.groups:
            if group.name in parts:
                scalars = separated(parts.pop(group.name))
                if len(scalars) != group.size:
                    raise InputError(
                        f"this solution's {group.name} does not fit {group.declaration()}",
                        "Use a solution with the same shape.",
                    )
                parts.update(zip((m.name for m in group.members()), scalars, strict=True))
        return parts

    def read_start(self, given: Mapping[Any, Any]) -> dict[str, sympy.Expr]:
        """Values for unknowns, or for their names, in the form of `starts`."""
        names = self.names()
        starts: dict[str, sympy.Expr] = {}
        for key, value in given.items():
            if isinstance(key, str) and key not in names:
                remedy = f"{did_you_mean(key, names)}Use {', '.join(names)}."
                raise InputError(f"there is no unknown {key}", remedy)
            starts |= starts_of(names[key] if isinstance(key, str) else key, value)
        if strangers := starts.keys() - {unknown.name for unknown in self.unknowns}:
            raise InputError(f"there is no unknown {min(strangers)}", f"Use {', '.join(names)}.")
        return starts

    def stated_constraints(self) -> list[Constraint]:
        """The constraints, without those that stand for finite sets or define a `Named`."""
        finite = [c for group in self.groups for c in finite_constraints(group)]
        implied = {*finite, *(p for c in finite if self.domain for p in plain_constraints(c))}
        implied |= {definition(v) for v in self.variables if isinstance(v, Named)}
        return [constraint for constraint in self.constraints if constraint not in implied]

    def written_order(self) -> list[int]:
        """The positions in `constraints`, in the order in which the user wrote them."""
        return sorted(range(len(self.constraints)), key=lambda k: k + self.constraints[k].shift)

    def _repr_latex_(self) -> str:
        rows = labelled(self.sense, [typeset(self.objective)])
        rows += labelled("subject to", map(typeset_constraint, self.stated_constraints()))
        rows += labelled("on the boundary", map(typeset_condition, self.boundary))
        rows += labelled("with", typeset_ranges(self.domain, self.groups))
        return aligned(rows)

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
    if everything.has(Index):
        raise free_index(everything)
    if not unknowns:
        raise InputError("the problem has no unknown", "Declare a variable, field or measure.")
    declared = [*(u for u in unknowns if member_of(u) is None), *groups_of(unknowns)]
    name, count = Counter(unknown.name for unknown in declared).most_common(1)[0]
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
