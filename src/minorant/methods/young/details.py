"""What a relaxed minimizer says about microstructure."""

from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import Booleans, Floats
from minorant.core.errors import brief
from minorant.core.findings import Findings
from minorant.discretize.elements.mesh import spelled
from minorant.forms.gradient import GradientForm, Measures
from minorant.methods.young.envelope import Envelope

_LEAST_WEIGHT = 1e-4  # of the atoms beside the heaviest, for a cell to count as oscillating
_SECTION = 241


@dataclass(frozen=True)
class YoungMeasure:
    """Cell by cell: `atoms` is (cells, dimension + 1, dimension). Spare atoms weigh nothing."""

    centres: Floats
    atoms: Floats
    weights: Floats


@dataclass(frozen=True)
class Section:
    """W and its envelope along the line through 0 in `direction`, where they are finite."""

    direction: Floats
    slopes: Floats
    density: list[float | None]
    envelope: list[float | None]


@dataclass(frozen=True)
class YoungDetails:
    microstructure: list[list[float]] | list[int]
    oscillating_fraction: float
    young_measure: YoungMeasure
    section: Section
    hamiltonian_spread: float | None
    quadrature_error: float


def oscillating(form: GradientForm, measures: Measures) -> Booleans:
    """The cells that mix distinct slopes, other than to make up for the mesh.

    On a line, a lone cell does that to hold a corner. In the plane, triangles cannot all follow a
    curved well, so a share of the order of their size is mixed in.
    """
    distances = np.abs(measures.atoms - measures.heaviest[:, None]).max(axis=2)
    apart = distances > 1e-3 * np.median(np.abs(measures.atoms).max(axis=(1, 2)))
    minority = (measures.weights * apart).sum(axis=1)
    if form.dimension == 2:
        return minority > np.clip(len(minority) ** -0.5, _LEAST_WEIGHT, 0.02)
    mixed, order = minority > _LEAST_WEIGHT, np.argsort(form.corners.mean(axis=(1, 2)))
    slopes, flags = measures.means[order, 0], mixed[order]
    between = (slopes[1:-1] - slopes[:-2]) * (slopes[2:] - slopes[1:-1]) > 0
    mixed[order[1:-1][between & ~flags[:-2] & ~flags[2:]]] = False
    return mixed


def describe(form: GradientForm, envelope: Envelope, point: Floats, stresses: Floats) -> Findings:
    values, measures = form.unpack(point)
    mixed, warnings = oscillating(form, measures), []
    error = 0.0
    if form.finer_integral:
        error = abs(form.finer_integral(values) - form.potential_energy(values))
    if missed := form.missed_datum():
        warnings.append(
            f"The quadrature misses part of {brief(missed[0])}, which jumps or varies quickly near "
            f"{spelled(missed[1])}. The value and the bound are for the quadrature sum. Refine the "
            "mesh, or put the jump on the edges of cells."
        )
    elif error > 1e-5 * abs(form.value(point)) + 1e-12 * _size(form, values, measures):
        warnings.append(
            f"A finer quadrature changes the integral of V by {error:.1e}. The value and the bound "
            "are those of the discretized problem with its own quadrature; use more cells."
        )
    if np.abs(measures.atoms[measures.weights > 0]).max() >= 0.999 * envelope.reach:
        warnings.append(
            f"A Young measure reaches the largest sampled slope, {envelope.reach:.3g}: W grows too "
            "slowly to confine the slopes. A table is constant beyond its ends, so confine the "
            "slope to its range with a constraint."
        )
    warnings += _unreachable(form, envelope, measures, mixed)
    details = YoungDetails(
        microstructure=_intervals(form, mixed)
        if form.dimension == 1
        else np.flatnonzero(mixed).tolist(),
        oscillating_fraction=float(form.volumes[mixed].sum() / form.volumes.sum()),
        young_measure=YoungMeasure(form.corners.mean(axis=1), measures.atoms, measures.weights),
        section=_section(form, envelope, measures, mixed),
        hamiltonian_spread=_spread(form, values, measures, stresses),
        quadrature_error=error,
    )
    return Findings((details,), tuple(warnings))


def _size(form: GradientForm, values: Floats, measures: Measures) -> float:
    """The energy without cancellation."""
    potential = form.weights @ np.abs(form.potential(form.samples(values)))
    return float(form.volumes @ np.abs(measures.mean_of(form.density)) + potential)


def _unreachable(
    form: GradientForm, envelope: Envelope, measures: Measures, mixed: Booleans
) -> list[str]:
    """Warnings where admissible fields cannot oscillate as a measure says.

    Teeth need space between the limits on the field. In the plane, the layers in which they start
    and end need slopes on all sides of the mean, so that must lie inside the allowed set's hull.
    """
    causes = []
    if (mixed & (form.lower >= form.upper)[form.cells].all(axis=1)).any():
        causes.append("the limits on the field meet, and leave it no space to oscillate")
    if form.dimension == 2 and form.density.constraints and mixed.any():
        step = 1e-6 * np.abs(measures.atoms[mixed]).max()
        moves = step * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
        nearby = (measures.means[mixed, None] + moves).reshape(-1, 2)
        if np.abs(envelope.measures(nearby).means - nearby).max() > step / 4:
            causes.append("its mean lies on the edge of the slopes that the constraints allow")
    return [
        f"A Young measure mixes slopes where {cause}. Admissible fields may not approach it, so "
        "the value may lie beyond the true optimum. The bound holds regardless."
        for cause in causes
    ]


def _intervals(form: GradientForm, mixed: Booleans) -> list[list[float]]:
    order = np.argsort(form.corners.mean(axis=(1, 2)))
    ends = np.sort(form.corners[order, :, 0], axis=1)
    changes = np.flatnonzero(np.diff(np.pad(mixed[order], 1))).reshape(-1, 2)
    return [[float(ends[first, 0]), float(ends[last - 1, 1])] for first, last in changes]


def _spread(
    form: GradientForm, values: Floats, measures: Measures, stresses: Floats
) -> float | None:
    """The range over the cells of H = s u' - W**(u') - V(u), which theory keeps constant."""
    if not is_autonomous(form):
        return None
    potential = form.potential(form.samples(values)).reshape(len(stresses), -1) @ form.shares
    work = (stresses * measures.means)[:, 0]
    return float(np.ptp(work - measures.mean_of(form.density) - potential))


def is_autonomous(form: GradientForm) -> bool:
    """Whether the problem is on a line, and free of position."""
    limits = (form.lower[form.free], form.upper[form.free])
    level = all((limit == limit[:1]).all() for limit in limits)
    return form.dimension == 1 and form.potential.autonomous and level


def _section(
    form: GradientForm, envelope: Envelope, measures: Measures, mixed: Booleans
) -> Section:
    direction = np.eye(form.dimension)[0]
    if form.dimension == 2 and mixed.any() and not form.density.profile:
        offsets = measures.atoms - measures.means[:, None]
        spread = np.einsum("ck,cki,ckj->ij", measures.weights, offsets, offsets)
        direction = np.linalg.eigh(spread)[1][:, -1]
        direction = direction * np.sign(direction[np.abs(direction).argmax()])
    used = np.append(measures.atoms[measures.weights > _LEAST_WEIGHT] @ direction, 0)
    low, high = np.quantile(used, [0.005, 0.995], method="nearest")
    if form.dimension == 2 or high - low < envelope.scale / 2:
        low, high = min(low, -envelope.scale), max(high, envelope.scale)
    margin = 0.25 * (high - low) or 1.0
    slopes = np.linspace(low - margin, high + margin, _SECTION)
    if form.dimension == 1 and len(knots := form.density.knots()) <= _SECTION:
        slopes = np.union1d(slopes, knots[(knots > slopes[0]) & (knots < slopes[-1])])
    points = np.outer(slopes, direction)
    best = envelope.measures(points)
    inside = np.abs(best.means - points).max(axis=1) <= 1e-6 * margin
    curves = form.density(points), np.where(inside, best.mean_of(form.density), np.inf)
    density, hull = ([float(v) if np.isfinite(v) else None for v in curve] for curve in curves)
    return Section(direction, slopes, density, hull)
