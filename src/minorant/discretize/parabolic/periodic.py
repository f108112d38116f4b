"""Periodic approximants: candidates for a chain with any coupling of finite range.

A chain with x[n + q] = x[n] + p L, where L is the potential's period, has the mean spacing p L / q.
For any other spacing w, take the two nearest such fractions. Ever longer stretches of the two
chains, in the right proportion, have the mean spacing w, and their joints cost nothing per
particle. So the weighted mean of the two energies is attained. Nothing here gives a bound.

Source: S. Aubry and P. Y. Le Daeron, The discrete Frenkel-Kontorova model and its
extensions (1983).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, NotApplicable
from minorant.core.findings import Findings
from minorant.core.registry import option, register, whole
from minorant.core.settings import Settings
from minorant.core.solution import ChainSolution, Solution
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.parabolic import smooth
from minorant.discretize.parabolic.energy import mean_energy, sites_of
from minorant.discretize.parabolic.method import Parabolic
from minorant.forms.form import Form
from minorant.forms.structured import LinearForm, StructuredProblem, Sums, Terms
from minorant.model.chains import Parabolas
from minorant.model.declaration import Declaration
from minorant.model.expressions import fraction
from minorant.model.unknowns import Chain
from minorant.numerics.local.descent import descend

_PARTICLES = 200
_RANDOM_STARTS = 12
_FAR = 1e6  # periods, by which a descent that runs away has moved a particle


@register
@dataclass(frozen=True)
class Periodic(Discretization):
    """Periodic approximants of any chain, for a candidate where no bound is known.

    Args:
        particles: The longest period that is tried. The default is 200. For a chain that
            `parabolic` can bound, it must be given.

    Example:
        >>> str(mn.periodic(particles=55))
        'periodic(particles = 55)'
    """

    name = "periodic"
    rank = 11

    particles: int | None = option(convert=whole(1, 100_000))

    def discretize(self, problem: Declaration) -> Discretized:
        if not any(isinstance(unknown, Chain) for unknown in problem.unknowns):
            raise NotApplicable("periodic needs a chain, and the problem has none")
        try:
            Parabolic().discretize(problem)
        except InputError as error:
            refusal = error
        else:
            if self.particles is None:
                raise NotApplicable("parabolic bounds this chain, so periodic needs its option")
            refusal = NotApplicable("approximants give no bound", 'Use "discretize parabolic".')
        try:
            return PeriodicChain(problem, Periodic(self.particles or _PARTICLES), refusal)
        except NotApplicable:
            raise refusal from None


periodic = Periodic


@dataclass(frozen=True)
class Approximant:
    """`particles` span `periods` of the potential. It makes up `share` of the whole chain."""

    periods: int
    particles: int
    share: float


@dataclass(frozen=True)
class ApproximantDetails:
    """The solution lists the first approximant. `potential_period` is None without a potential."""

    approximants: list[Approximant]
    potential_period: float | None


class PeriodicChain(Discretized):
    """A point holds each particle's displacement from the even chain, for each approximant."""

    def __init__(self, problem: Declaration, method: Periodic, refusal: InputError) -> None:
        self.chain, density = mean_energy(problem)
        self._sites = [sympy.Dummy(real=True) for _ in sites_of(density, self.chain)]
        marks = dict(zip(sites_of(density, self.chain), self._sites, strict=True))
        self._density, self._period = density.xreplace(marks), _period(density, self.chain)
        # Without a potential, any length serves as its period.
        length = self._period or abs(self.chain.spacing) or sympy.S.One
        assert method.particles is not None
        spacing = fraction(sympy.expand(self.chain.spacing / length))
        self.length, self.approximants = float(length), _approximants(spacing, method.particles)
        self.unrelaxable = refusal
        super().__init__(problem, method, self._form(self.approximants))

    def _form(self, approximants: list[Approximant]) -> StructuredProblem:
        terms, first = [], 0
        for own in approximants:
            numbers = np.arange(own.particles)[:, None] + np.arange(len(self._sites))
            even = self.length * own.periods * numbers / own.particles
            even -= self.length * np.floor(even[:, :1] / self.length)  # small numbers keep digits
            slopes = np.stack([np.ones(even.shape), even], axis=2)
            unknowns = np.pad(first + numbers % own.particles, ((0, 0), (0, 1)), constant_values=-1)
            arguments = {
                site: LinearForm(np.array([k, len(self._sites)]), slopes[:, [k]])
                for k, site in enumerate(self._sites)
            }
            weights, rows = np.full((own.particles, 1), own.share / own.particles), np.array(0)
            terms.append(Terms(self._density, "index", unknowns, arguments, {}, weights, rows))
            first += own.particles
        return StructuredProblem.of(Sums.of(first, 1, terms), [])

    def describe(self) -> str:
        periods = " and ".join(f"{own.particles:,}" for own in self.approximants)
        return f"periodic chains of {periods} particles"

    def minimizers(self, settings: Settings) -> list[Floats]:
        parts = []
        for own in self.approximants:
            form = self._form([Approximant(own.periods, own.particles, 1.0)])
            best, least = None, math.inf
            for number, start in enumerate(self._starts(own, settings.seed), start=1):
                progress.report(f"descending from start {number}, with {own.particles} particles")
                point = descend(form, start, deadline=settings.deadline)
                if point is not None and np.ptp(point) > _FAR * self.length:
                    return []
                if point is not None and (value := form.value(point)) < least:
                    best, least = point, value
                if best is not None and not settings.remaining:
                    break
            if best is None:
                return []
            parts.append(best)
        return [np.concatenate(parts)]

    def _starts(self, own: Approximant, seed: int) -> Iterator[Floats]:
        """Even chains, chains that gather about one point in each period, and short patterns."""
        generator, count = np.random.default_rng(seed), own.particles
        phases = np.arange(count) * own.periods % count / count
        repeat = count // math.gcd(own.periods, count)
        for shift in (np.arange(4) + 0.1) / (4 * repeat):
            yield np.full(count, self.length * shift)
        for well in np.arange(8) / 8 if self._period else ():
            yield 0.9 * self.length * (0.5 - (phases - well + 0.5 / repeat) % 1)
        lengths = [n for n in range(repeat, count + 1, repeat) if count % n == 0]
        size = self.length * min(1, abs(own.periods) / count or 1)
        for k in range(_RANDOM_STARTS):
            pattern = generator.uniform(-0.4, 0.4, lengths[k % len(lengths)]) * size
            yield np.resize(pattern, count) + self.length * generator.uniform()

    def lift(self, point: Floats) -> Solution:
        own = self.approximants[0]
        even = self.length * own.periods * np.arange(own.particles + 1) / own.particles
        return {self.chain.name: ChainSolution(even + np.append(point[: own.particles], point[0]))}

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        details = ApproximantDetails(self.approximants, self.length if self._period else None)
        warning = "A descent ran away or found no finite energy, so the problem may be unbounded."
        return Findings((details,), (warning,) * (point is None))


def _period(density: sympy.Expr, chain: Chain) -> sympy.Expr | None:
    """By how much the whole chain may move and keep its energy, or None if by any amount."""
    sites = sites_of(density, chain)
    moved = density.xreplace({site: chain + sympy.Dummy(real=True) for site in sites[1:]})
    waves = {
        call: sympy.Dummy(real=True) * sympy.exp(sympy.sin(2 * sympy.pi * call.args[0]))
        for call in moved.atoms(Parabolas)
        if call.has(chain)
    }
    moved = moved.xreplace(waves)
    try:
        return smooth.period_of(moved, chain) if moved.has(chain) else None
    except NotApplicable:  # the position may cancel only when products are multiplied out
        moved = sympy.expand(moved, power_exp=False, log=False)
        return smooth.period_of(moved, chain) if moved.has(chain) else None


def _approximants(spacing: Fraction, most: int) -> list[Approximant]:
    """The neighbours of the spacing among fractions with denominators up to `most`.

    A short period is repeated, since a nonconvex coupling may favour a multiple of it.
    """
    near = spacing.limit_denominator(most)
    shares = {near: Fraction(1)}
    if near != spacing:
        side, (p, q) = (1 if spacing > near else -1), near.as_integer_ratio()
        denominator = most - (most + side * pow(p, -1, q)) % q  # its neighbour in Farey's sequence
        other = Fraction((p * denominator + side) // q, denominator)
        share = (spacing - near) / (other - near)
        shares = {near: 1 - share, other: share}
    found = []
    for own, share in shares.items():
        repeats = next(n for n in (12, 6, 4, 2, 1) if n * own.denominator <= most)
        found.append(Approximant(repeats * own.numerator, repeats * own.denominator, float(share)))
    return found
