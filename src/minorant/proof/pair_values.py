"""The upper end of an enclosure for pair energies: the energy of a truly admissible candidate.

Stored masses sum to 1, and obey their cap, only to rounding. So they are scaled, and mixed with as
little of the uniform measure as brings them under the cap, in interval arithmetic. Stored points
are scaled onto the sphere in the same way. With `proved`, elementary functions come from Arb.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from flint import fmpz_poly

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import NotApplicable
from minorant.discretize.base import Discretized
from minorant.discretize.grid.mixture import MixtureProblem
from minorant.discretize.grid.particles import ParticleProblem
from minorant.discretize.grid.periodic import GridProblem
from minorant.discretize.grid.sampling import arithmetic, mixture_form
from minorant.discretize.grid.sphere import SphereProblem, hat_moments, sphere_form
from minorant.forms.harmonics import legendre_cosines, legendre_sum
from minorant.forms.mixture import MixtureForm
from minorant.forms.pair_energy import PairEnergyForm
from minorant.forms.particles import ParticleForm
from minorant.forms.sphere import CHORD, SphereForm, of_angle, of_chord
from minorant.model.pair_problem import PairProblem
from minorant.model.ranges.variation import Variation
from minorant.model.ranges.walk import Walk
from minorant.numerics import intervals
from minorant.numerics.intervals import PI, ZERO, Interval, around, exactly
from minorant.proof.registry import admissible_value

_UNIT = 2**60  # masses are rounded down to whole multiples of its reciprocal
_POSITIONS = 2**44  # particles on a torus move to whole multiples of the period over this


def _enclosed(expression: sympy.Expr, known: Mapping[Any, Interval] | None = None) -> Interval:
    return Walk({key: Variation(part) for key, part in (known or {}).items()})(expression).value


def _sum(terms: Interval) -> Interval:
    flat = Interval(np.ravel(terms.low), np.ravel(terms.high))
    return flat.total(len(flat.low))[0]


def _declared(discretized: Discretized, energy: Interval) -> float:
    if not np.isfinite(energy.high):
        raise NotApplicable("the candidate's energy cannot be enclosed")
    return discretized.declared(float(energy.high))


def _admissible(masses: Floats, volumes: Interval, cap: sympy.Expr | None) -> Interval:
    """The uniform measure obeys the cap: discretization has decided that exactly."""
    scaled = exactly(masses) / _sum(exactly(masses))
    if cap is None:
        return scaled
    volumes = volumes.spread(masses.shape)
    uniform, limits = volumes / _sum(volumes), (volumes * _enclosed(cap)).low
    for share in 10.0 ** np.arange(-13, 0):
        if ((mixed := scaled * (1 - exactly(share)) + uniform * share).high <= limits).all():
            return mixed
    return uniform


def _local(
    problem: PairProblem, a: int, masses: Interval, volumes: Interval, external: Interval
) -> Interval:
    """The external energy and the entropy. The latter is convex, so greatest at an end."""
    total = _sum(masses * external)
    if problem.entropy[a] == 0:
        return total
    ends = [np.maximum(end, 1e-280) for end in (masses.low, masses.high)]
    first, last = (exactly(end) * intervals.log(end / volumes) for end in ends)
    terms = np.maximum(first.high, last.high) + 1e-270
    return total + _enclosed(problem.entropy[a]) * _sum(exactly(terms))


def _correlation(first: Interval, second: Interval) -> tuple[Interval, Interval]:
    """Part of the distribution of x - y, by one exact product of polynomials, and the mass left."""
    shape = first.low.shape
    doubled = tuple(2 * side for side in shape)

    def polynomial(masses: Floats) -> fmpz_poly:
        whole = np.pad((masses * _UNIT).astype(np.int64), [(0, side) for side in shape])
        return fmpz_poly(np.trim_zeros(whole.ravel(), "b").tolist())

    product = (polynomial(first.low) * polynomial(np.flip(second.low))).coeffs()
    linear = np.zeros(math.prod(doubled))
    linear[: len(product)] = [float(int(each)) for each in product]
    # Along each axis, entry j of the product belongs to the displacement j - (n - 1).
    halves = linear.reshape([part for side in shape for part in (2, side)])
    axes = tuple(range(len(shape)))
    found = np.roll(halves.sum(axis=tuple(2 * axis for axis in axes)), 1, axes) / float(_UNIT**2)
    part = intervals.outward(found, found, 16)
    return part, (1 - _sum(part)).clipped(0)


def _pair_energy(cost: Interval, first: Interval, second: Interval) -> Interval:
    part, left = _correlation(first, second)
    return _sum(part * cost) + left * Interval(cost.low.min(), cost.high.max())


@admissible_value(GridProblem, PairEnergyForm)
def _on_a_torus(
    discretized: GridProblem, form: PairEnergyForm, point: Floats, proved: bool
) -> float:
    assert form.declared is not None
    masses = _admissible(point.reshape(form.shape), ZERO, None)
    potential = Interval(form.lower, (2 * around(form.potential) - form.lower).high)
    if proved:
        with arithmetic(proved):
            indices = np.indices(form.shape).reshape(len(form.shape), -1).T
            flat = form.declared.with_fresh_tails().at(indices, form.shape)
        potential = Interval(flat.low.reshape(form.shape), flat.high.reshape(form.shape))
    return _declared(discretized, 0.5 * _pair_energy(potential, masses, masses))


@admissible_value(MixtureProblem, MixtureForm)
def _of_a_mixture(
    discretized: MixtureProblem, form: MixtureForm, point: Floats, proved: bool
) -> float:
    problem, layout = form.problem, form.layout
    form = mixture_form(problem, layout, proved)[0] if proved else form
    with arithmetic(proved):
        volume, total, spread = _enclosed(layout.cell_volume), _enclosed(problem.constant), []
        for a, own in enumerate(form.masses(point)):
            masses = _admissible(own, volume, problem.caps[a])
            total += _local(problem, a, masses, volume, form.external[a])
            spread.append(Interval(layout.spread(masses.low), layout.spread(masses.high)))
    for (a, b), cost in form.pairs.items():
        total += _pair_energy(cost, spread[a], spread[b])
    return _declared(discretized, total)


def _lengths(vectors: Interval) -> Interval:
    return intervals.sqrt(intervals.square(vectors).total(3))


def _on_sphere(problem: PairProblem, directions: Floats) -> tuple[Interval, Interval]:
    """The points, and the longest chord."""
    radius = _enclosed(problem.domain.radius)  # type: ignore[attr-defined]
    return exactly(directions) / _lengths(exactly(directions)) * radius, 2 * radius


@admissible_value(ParticleProblem, ParticleForm)
def _of_particles(
    discretized: ParticleProblem, form: ParticleForm, point: Floats, proved: bool
) -> float:
    problem, positions, (first, second) = form.problem, form.positions(point), form.pairs
    if form.coupling is None:
        raise NotApplicable("these particles have no bound")
    with arithmetic(proved):
        if form.periods is None:
            points, longest = _on_sphere(problem, positions)
            chords = _lengths(points[first] - points[second]).clipped(0, longest.high)
            costs = _enclosed(of_chord(problem, 0, 0), {CHORD: chords}).spread(chords.low.shape)
            total = _sum(costs) / len(first)
        else:
            whole = np.round(positions / form.periods * _POSITIONS).astype(np.int64)
            total = _sum(form.pair.with_fresh_tails().at(whole[first] - whole[second], _POSITIONS))
        return _declared(discretized, total + _enclosed(problem.constant))


@admissible_value(SphereProblem, SphereForm)
def _on_the_sphere(
    discretized: SphereProblem, form: SphereForm, point: Floats, proved: bool
) -> float:
    masses, atoms = form.split(point)
    energy = _of_bands(form, masses, proved) if masses.any() else _of_atoms(form, atoms, proved)
    with arithmetic(proved):
        return _declared(discretized, energy + _enclosed(form.problem.constant))


def _of_atoms(form: SphereForm, atoms: Floats, proved: bool) -> Interval:
    problem, present, total = form.problem, [own[own[:, 0] > 0] for own in atoms], ZERO
    with arithmetic(proved):
        masses = [_admissible(own[:, 0], ZERO, None) for own in present]
        points, longest = zip(*(_on_sphere(problem, own[:, 1:]) for own in present), strict=True)
        for (a, b), profile in form.profiles.items():
            chords = _lengths(points[a][:, None] - points[b])[..., 0].clipped(0, longest[0].high)
            chords = ZERO.where(np.eye(len(present[a]), len(present[b])) * (a == b) > 0, chords)
            total += _sum(masses[a][:, None] * masses[b] * _enclosed(profile, {CHORD: chords}))
        for a, potential in enumerate(problem.external):
            known = {x: points[a][:, x.axis] for x in problem.domain.coordinates}
            total += _sum(masses[a] * _enclosed(potential, known))
    return total


def _of_bands(form: SphereForm, stored: Floats, proved: bool) -> Interval:
    """The Legendre series of `forms.sphere` up to the degree L, and a bound on its remainder.

    By Bernstein's inequality |P_l| <= 1 / sqrt(L t) for l > L at the angle t from the nearer pole,
    which bounds w_l. Parseval's identity gives the sum of the (2 l + 1) a_l^2 that are left.
    """
    problem, bands, degree = form.problem, form.bands, form.degree
    exact = sphere_form(problem, 4 * bands, proved) if proved else form
    total, series, rests, weights = ZERO, [], [], 2.0 * np.arange(degree + 1) + 1
    with arithmetic(proved):
        cosines = intervals.cos(PI * np.arange(2 * bands, dtype=float) / bands)
        areas = (cosines[:bands] - cosines[1 : bands + 1]) / 2
        volumes = areas * _enclosed(4 * sympy.pi * problem.domain.radius**2)  # type: ignore[attr-defined]
        for a, own in enumerate(stored):
            masses = _admissible(own, volumes, problem.caps[a])
            total += _local(problem, a, masses, volumes, exact.external[a] / areas)
            series.append(_legendre_means(masses / areas, cosines, degree))
            norm = _sum(masses * masses / areas) - _sum(intervals.square(series[-1]) * weights)
            rests.append(intervals.sqrt(norm.clipped(0)))
    for (a, b), moments in exact.moments.items():
        count, coefficients = len(moments.low) - 1, series[a] * series[b] * weights
        values, error = legendre_sum(coefficients.middle, 2 * count, proved)
        slack = _sum(abs(coefficients - coefficients.middle)) + error
        sizes = hat_moments(abs(of_angle(problem, a, b)), bands, proved)
        nearest = (
            PI
            * np.maximum(np.minimum(np.arange(count + 1.0), np.arange(count, -1.0, -1)) - 1, 0)
            / count
        )
        greatest = _sum(sizes / intervals.sqrt((degree * nearest).clipped(1)))
        total += (
            _sum(moments * values[: count + 1])
            + slack * _sum(sizes)
            + greatest * rests[a] * rests[b]
        )
    return total


def _legendre_means(densities: Interval, cosines: Interval, degree: int) -> Interval:
    """The mean of each P_l under densities on the bands, relative to the uniform one.

    An antiderivative of P_l is (P_(l+1) - P_(l-1)) / (2 l + 1), which vanishes at both poles.
    """
    bands = len(densities.low)
    angles = np.outer(np.arange(degree + 2), np.arange(1, bands)) % (2 * bands)
    values = legendre_cosines(degree + 1) @ cosines.middle[angles]
    error = (6 * degree + 16) * EPSILON + 2 * float((cosines.high - cosines.low).max())
    edges, orders = exactly(values) + Interval(-error, error), np.arange(1.0, degree + 1)
    sums = ((edges[2:] - edges[:-2]) * (densities[1:] - densities[:-1])).total(bands - 1)[:, 0]
    means = sums / (4 * orders + 2)
    return Interval(np.append(1.0, means.low), np.append(1.0, means.high))
