"""Recognizing springs and a potential in an objective, however it is written.

A mean over the chain does not change when a term is moved on by a particle. So with the
extensions d_i = x[n+i+1] - x[n+i] as unknowns, every d_i counts as the same one, and every term of
the potential may be moved to the same particle.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import sympy

from minorant.core.errors import NotApplicable, brief
from minorant.model.chains import Next, PerParticle
from minorant.model.declaration import Declaration
from minorant.model.expansion import expand
from minorant.model.expressions import fraction
from minorant.model.functionals import Functional
from minorant.model.unknowns import Chain

SHAPE = "A bound needs per_particle(k*(next(x) - x - a)^2/2 + V), with k > 0 and V periodic in x."


@dataclass(frozen=True)
class Energy:
    """To minimize: `uniform` plus the mean of `spring`/2 (next(x) - x - w)^2 + `potential`(x).

    `level` is the part of `uniform` that remains when the springs have their natural length.
    """

    chain: Chain
    spring: sympy.Expr
    uniform: sympy.Expr
    potential: sympy.Expr
    level: sympy.Expr


def mean_energy(problem: Declaration) -> tuple[Chain, sympy.Expr]:
    """The chain, and the one energy whose mean over its particles is to be minimized."""
    chain = _only_chain(problem)
    return chain, _density(problem.sign * problem.objective, chain)


def sites_of(density: sympy.Expr, chain: Chain) -> list[sympy.Expr]:
    """x, next(x), and so on to the farthest particle that the energy names."""
    sites = [chain]
    while density.has(Next(sites[-1])):
        sites.append(Next(sites[-1]))
    return sites


def recognize(problem: Declaration) -> Energy:
    chain, density = mean_energy(problem)
    sites = sites_of(density, chain)
    extensions = [sympy.Dummy(real=True) for _ in sites[1:]]
    positions = {site: chain + sympy.Add(*extensions[:i]) for i, site in enumerate(sites)}
    hidden = {part: sympy.Dummy(real=True) for part in _not_polynomial(density)}
    symbols = [chain, *extensions, *hidden.values()]
    names = [chain, *(Next(site) - site for site in sites[:-1]), *hidden]
    springs, potential = defaultdict(list), []
    for monomial, factor in expand(density.xreplace(positions | hidden), symbols).items():
        if not fraction(factor := sympy.expand(factor)):
            continue
        term = sympy.Mul(*(names[i] for i in monomial))
        if monomial and monomial[0] >= len(sites):
            potential.append(factor * _on_first_site(term, sites))
        elif 0 in monomial:
            raise _refusal(
                f"the energy changes when the whole chain moves by a period: it has a term in "
                f"{brief(term)}"
            )
        elif len(monomial) > 2 or len(set(monomial)) > 1:
            raise _refusal(
                f"the springs are not harmonic between nearest neighbours: {brief(term)}"
            )
        else:
            springs[len(monomial)].append(factor)
    constant, linear, square = (sympy.Add(*springs[degree]) for degree in range(3))
    if not fraction(square) > 0:
        verb = "it must be positive" if problem.sign > 0 else "a maximum needs a negative one"
        raise _refusal(f"the spring constant is {brief(2 * problem.sign * square)}, and {verb}")
    uniform = constant + linear * chain.spacing + square * chain.spacing**2
    level = constant - linear**2 / (4 * square)
    return Energy(chain, 2 * square, uniform, sympy.Add(*potential), level)


def _refusal(cause: str) -> NotApplicable:
    return NotApplicable(cause, SHAPE)


def _only_chain(problem: Declaration) -> Chain:
    chains = [unknown for unknown in problem.unknowns if isinstance(unknown, Chain)]
    if not chains:
        raise NotApplicable("parabolic needs a chain, and the problem has none")
    if others := [unknown for unknown in problem.unknowns if unknown != chains[0]]:
        raise NotApplicable(
            f"the chain {chains[0].name} must be the only unknown, but there is {others[0].name}",
            "Make it a parameter, and sweep it.",
            about=others[0],
        )
    if problem.constraints or problem.domain:
        raise NotApplicable(
            "a chain takes no constraints and no domain, since only its spacing is prescribed",
            "Remove them.",
            about=problem.constraints[0] if problem.constraints else problem.domain,
        )
    return chains[0]


def _density(objective: sympy.Expr, chain: Chain) -> sympy.Expr:
    """The one energy whose mean is the objective."""
    means = {mean: sympy.Dummy(real=True) for mean in objective.atoms(PerParticle)}
    outer = objective.xreplace(means)
    if outer.has(chain):
        raise _refusal(f"the objective has {chain.name} outside per_particle, so it is no number")
    if any(mean.energy.has(Functional) for mean in means):
        raise _refusal("one per_particle stands inside another")
    if any(outer.diff(symbol).free_symbols for symbol in means.values()):
        raise _refusal("the objective is not linear in per_particle")
    return outer.xreplace({symbol: mean.energy for mean, symbol in means.items()})


def _not_polynomial(node: sympy.Expr) -> Iterator[sympy.Expr]:
    """The largest parts that depend on the particles by more than sums and products."""
    if isinstance(node, Chain | Next) or not node.free_symbols:
        return
    if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
        for part in node.args:
            yield from _not_polynomial(part)
    else:
        yield node


def _on_first_site(term: sympy.Expr, sites: list[sympy.Expr]) -> sympy.Expr:
    marks = {site: sympy.Dummy(real=True) for site in sites}
    marked = term.xreplace(marks)
    if len(marked.free_symbols) > 1:
        raise _refusal(f"the springs are not harmonic: {brief(term)} couples particles")
    return marked.xreplace(dict.fromkeys(marks.values(), sites[0]))
