"""A declared problem read as a pair energy.

With probability measures rho_a, and f_ab the distribution of x - y for independent x from rho_a
and y from rho_b, the objective as a minimization is

    constant + sum over a <= b of <pairs[a, b], f_ab>
             + sum over a of <external[a], rho_a> + entropy[a] * integral of rho_a log rho_a,

and the density of rho_a is at most caps[a]. N particles are one species: rho is then the
distribution of one of them, and f that of the displacement between two distinct ones.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from minorant.core.errors import InputError, NotApplicable, brief
from minorant.model.constraints import Constraint, side_of
from minorant.model.declaration import Declaration
from minorant.model.domains import Domain
from minorant.model.expansion import Expansion, expand
from minorant.model.functionals import Functional, Integral
from minorant.model.interaction import Interaction
from minorant.model.particles import Particles
from minorant.model.unknowns import Measure

_ZERO = sympy.Integer(0)


@dataclass(frozen=True, eq=False)
class PairProblem:
    """`pairs` has every key a <= b. A cap of None is no cap."""

    declaration: Declaration
    domain: Domain
    species: tuple[Measure, ...]
    constant: sympy.Expr
    pairs: Mapping[tuple[int, int], sympy.Expr]
    external: tuple[sympy.Expr, ...]
    entropy: tuple[sympy.Expr, ...]
    caps: tuple[sympy.Expr | None, ...]

    @property
    def particles(self) -> int | None:
        first = self.species[0]
        return first.number if isinstance(first, Particles) else None

    @property
    def has_external(self) -> bool:
        return any(term != 0 for term in self.external)

    @property
    def needs_density(self) -> bool:
        """Whether entropy or a cap rules out atoms."""
        return any(term != 0 for term in self.entropy) or any(c is not None for c in self.caps)

    def pair_cap(self, a: int, b: int) -> sympy.Expr | None:
        """The density of f_ab is a mean of shifts of either density, so it obeys both caps."""
        caps = [cap for cap in (self.caps[a], self.caps[b]) if cap is not None]
        return min(caps, key=float, default=None)

    def written(self, a: int, b: int) -> list[sympy.Expr]:
        """The potentials between two species as they stand in the text, for messages."""
        terms = sorted(self.declaration.objective.atoms(Interaction), key=sympy.default_sort_key)
        between = {self.species[a], self.species[b]}
        return [term.potential for term in terms if set(term.sources) == between]


def pair_problem(problem: Declaration) -> PairProblem:
    """Raises `NotApplicable` for anything else."""
    species, objective = _species(problem), problem.objective
    assert problem.domain is not None
    count, number = len(species), getattr(species[0], "number", None)
    pairs = {(a, b): _ZERO for a in range(count) for b in range(a, count)}
    external, entropy, constant = [_ZERO] * count, [_ZERO] * count, _ZERO
    for term, weight in _functionals(problem):
        if term is None:
            constant = weight
        elif isinstance(term, Interaction):
            a, b = map(species.index, term.sources)
            turned = {x: -x for x in problem.domain.coordinates if a > b}
            share = sympy.Rational(number * (number - 1) if number else 1, 2)
            pairs[min(a, b), max(a, b)] += weight * share * term.potential.xreplace(turned)
        else:
            for a, (potential, coefficient) in _local_terms(term, species).items():
                external[a] += weight * (number or 1) * potential
                entropy[a] += weight * coefficient
    caps = _caps(problem, species)
    for measure, coefficient in zip(species, entropy, strict=True):
        if float(coefficient) < 0:
            raise InputError(
                f"the term {measure}*log({measure}) rewards concentration without limit, so there "
                "is no optimum",
                f"Give it a {'positive' if problem.sign > 0 else 'negative'} coefficient.",
                about=objective,
            )
    parts = pairs, tuple(external), tuple(entropy), caps
    found = PairProblem(problem, problem.domain, species, constant, *parts)
    if number and found.needs_density:
        raise NotApplicable(
            "particles have no density, so they take no entropy and no cap",
            f'Declare "measure {species[0]}" instead.',
            about=objective,
        )
    return found


def _species(problem: Declaration) -> tuple[Measure, ...]:
    species = tuple(unknown for unknown in problem.unknowns if isinstance(unknown, Measure))
    if not species:
        raise NotApplicable("grid needs a measure or particles, and the problem has neither")
    mixed = len(species) > 1 and any(isinstance(each, Particles) for each in species)
    if mixed or len(species) < len(problem.unknowns):
        raise NotApplicable(
            "grid takes measures, or one set of particles, and no other unknown, but the problem "
            f"has {', '.join(unknown.name for unknown in problem.unknowns)}",
            "Keep the measures or the particles, and make the numbers parameters.",
            about=problem.objective,
        )
    return species


def _functionals(problem: Declaration) -> list[tuple[Functional | None, sympy.Expr]]:
    """The objective's terms with their weights. None stands for the constant 1."""
    terms = sorted(problem.objective.atoms(Functional), key=sympy.default_sort_key)
    expansion = _expanded(problem.sign * problem.objective, terms)
    known = all(type(term) in (Interaction, Integral) for term in terms)
    if not (terms and known and expansion) or any(
        len(monomial) > 1 or not weight.is_number for monomial, weight in expansion.items()
    ):
        name = problem.unknowns[0]
        raise NotApplicable(
            f"{brief(problem.objective)} is not an interaction energy",
            f"Write a sum of multiples of interaction({name}, W), integral(V*{name}) and "
            f"integral({name}*log({name})), plus any constant.",
            about=problem.objective,
        )
    return [(terms[m[0]] if m else None, weight) for m, weight in expansion.items()]


def _expanded(expression: sympy.Expr, symbols: list[sympy.Expr]) -> Expansion:
    """Empty if the expression is no polynomial in the symbols."""
    try:
        return expand(expression, symbols)
    except NotApplicable:
        return {}


def _local_terms(term: Integral, species: tuple[Measure, ...]) -> dict[int, list[sympy.Expr]]:
    """For each species, V and c in an integrand that is a sum of V rho + c rho log(rho)."""
    densities = [sympy.Dummy(positive=True) for _ in species]
    integrand = term.integrand.xreplace(dict(zip(species, densities, strict=True)))
    logarithms = [node for node in integrand.atoms(sympy.log) if node.has(*densities)]
    integrand = integrand.xreplace({node: sympy.expand_log(node) for node in logarithms})
    expansion = _expanded(integrand, [*densities, *map(sympy.log, densities)])
    found: dict[int, list[sympy.Expr]] = defaultdict(lambda: [_ZERO, _ZERO])
    for monomial, coefficient in expansion.items() or [((), _ZERO)]:
        a = monomial[0] if monomial else len(species)
        linear = monomial == (a,) and not coefficient.has(Functional)
        entropic = monomial == (a, a + len(species)) and coefficient.is_number
        if a >= len(species) or not (linear or entropic):
            name = species[0]
            raise NotApplicable(
                f"{brief(term)} is neither an external potential nor entropy",
                f"Write integral(V*{name}) with a function V of position, or a number times "
                f"integral({name}*log({name})).",
                about=term,
            )
        found[a][len(monomial) - 1] = coefficient
    return found


def _caps(problem: Declaration, species: tuple[Measure, ...]) -> tuple[sympy.Expr | None, ...]:
    caps: list[list[sympy.Expr]] = [[] for _ in species]
    for constraint in problem.constraints:
        a, slope, offset = _limit(constraint, species, problem)
        if float(slope) < 0:
            caps[a].append(-offset / slope)
    return tuple(min(own, key=float, default=None) for own in caps)


def _limit(
    constraint: Constraint, species: tuple[Measure, ...], problem: Declaration
) -> tuple[int, sympy.Expr, sympy.Expr]:
    """A constraint slope * rho_a + offset >= 0 that is a positive cap, or that always holds."""
    terms = _expanded(constraint.entries[0], list(species)) if side_of(constraint) == 1 else {}
    offset = terms.pop((), _ZERO)
    if len(terms) == 1:
        ((monomial, slope),) = terms.items()
        numbers = len(monomial) == 1 and slope.is_number and offset.is_number
        if numbers and (float(offset) > 0 or (offset == 0 and float(slope) > 0)):
            return monomial[0], slope, offset
    raise NotApplicable(
        "an interaction energy cannot take constraints other than a constant, positive cap on a "
        "density",
        f'Write "{species[0]} <= c", or remove it: a measure has total mass 1 and no negative mass '
        "already. To penalize an integral, add a multiple of it to the objective.",
        about=constraint if problem.origin else constraint.entries[0],
    )


def radial_profile(expression: sympy.Expr, domain: Domain, r: sympy.Symbol) -> sympy.Expr | None:
    """The expression as a function of the length r >= 0 alone, if it is seen to be one."""
    first, *others = domain.coordinates
    rest = sympy.sqrt(r**2 - sum(x**2 for x in others))
    both = [expression.xreplace({first: sign * rest}) for sign in (1, -1)]
    if both[0].has(*others):
        both = [sympy.expand_mul(each) for each in both]
    return both[0] if both[0] == both[1] and not both[0].has(*others) else None
