"""Measures on the sphere."""

from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, brief
from minorant.core.findings import Findings
from minorant.core.registry import Method
from minorant.core.solution import MeasureSolution, Solution
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.grid.boxes import Boxes
from minorant.discretize.grid.integrals import cell_means, hat_integrals
from minorant.discretize.grid.sampling import has_pole, refuse_external
from minorant.forms.form import Form
from minorant.forms.harmonics import Legendre
from minorant.forms.pair_program import Coupling
from minorant.forms.sphere import ANGLE, CIRCLE, SphereForm, of_angle, polar_potentials
from minorant.model.pair_problem import PairProblem
from minorant.model.potential import Potential
from minorant.numerics.intervals import PI, Interval

_NODES_PER_DEGREE = 16
_NODES_PER_BAND = 4
_HATS_PER_BAND = 16


def legendre_basis(intervals: int, most: int | None = None) -> Legendre:
    """For this many intervals between the poles."""
    degree = max(intervals // _NODES_PER_DEGREE, 2)
    return Legendre((2 * intervals,), min(degree, most or degree))


def sphere_form(problem: PairProblem, intervals: int, proved: bool = False) -> SphereForm:
    costs, bands = (
        {key: of_angle(problem, *key) for key in problem.pairs},
        -(-intervals // _NODES_PER_BAND),
    )
    poles = [has_pole(problem, key, cost, CIRCLE, 2) for key, cost in costs.items()]
    moments = {key: hat_moments(cost, bands, proved) for key, cost in costs.items()}
    for key, found in moments.items():
        if not (found.magnitude < 1e100).all():
            angle = np.pi * np.argmin(found.magnitude < 1e100) / (len(found.low) - 1)
            culprit = problem.written(*key)[0]
            raise InputError(
                f"the potential {brief(culprit)} is singular or undefined near the angle "
                f"{angle:.3g}: it must be finite, except for an integrable pole at zero distance",
                "Give its value there with piecewise.",
                about=culprit,
            )
    external = []
    for declared, polar in zip(problem.external, polar_potentials(problem)[1], strict=True):
        means = cell_means(
            _weighted(polar), (2 * bands,), Boxes.from_origin((bands,), (2 * bands,)), proved
        )
        external.append(means[:bands] * PI / bands)
        if not (finite := external[-1].magnitude < 1e100).all():
            refuse_external(
                problem, declared, f"the polar angle {np.pi * np.argmin(finite) / bands:.3g}"
            )
    coupling = Coupling(problem, legendre_basis(intervals), problem.has_external)
    return SphereForm(
        problem, coupling, any(poles) or problem.needs_density, moments, tuple(external)
    )


def _weighted(expression: sympy.Expr) -> Potential:
    """Times the density of the angle between two uniform points."""
    return Potential(expression * sympy.sin(ANGLE) / 2, CIRCLE, {}, symmetrized=False)


def hat_moments(expression: sympy.Expr, bands: int, proved: bool) -> Interval:
    """The mean over the sphere of a function of the angle, times each hat from 0 to pi."""
    count = _HATS_PER_BAND * bands
    boxes = Boxes.from_origin((count,), (2 * count,))
    return (
        hat_integrals(_weighted(expression), (2 * count,), boxes, proved)[: count + 1] * PI / count
    )


@dataclass(frozen=True)
class SphereDetails:
    """`density` is by band, for each measure, or None for atoms."""

    phase: str | None
    phases: dict[str, str] | None
    polar_axis: int
    density: dict[str, Floats] | None


class SphereProblem(Discretized):
    def __init__(self, method: Discretization, form: SphereForm, finer: tuple[Method, ...]) -> None:
        super().__init__(form.problem.declaration, method, form)
        self._form, self._finer = form, finer

    def lift(self, point: Floats) -> Solution:
        """A band's mass is shown at points that are spread around its middle circle."""
        form, names = self._form, [each.name for each in self._form.problem.species]
        masses, atoms = form.split(point)
        if not masses.any():
            present = [own[own[:, 0] > 0] for own in atoms]
            parts = [MeasureSolution(form.radius * own[:, 1:], own[:, 0]) for own in present]
            return dict(zip(names, parts, strict=True))
        counts = np.maximum(np.round(2000 * form.areas).astype(int), 3)
        bands = np.repeat(np.arange(form.bands), counts)
        polar = np.pi * (bands + 0.5) / form.bands
        around = 2 * np.pi * (np.arange(len(bands)) / counts[bands] + 0.618 * bands)
        points = np.column_stack(
            [np.cos(polar), np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around)]
        )
        points = form.radius * np.roll(points, form.axis, axis=1)
        return {
            name: MeasureSolution(points, (own / counts)[bands])
            for name, own in zip(names, masses, strict=True)
        }

    def describe(self) -> str:
        atoms = "" if self._form.diffuse else ", or free atoms"
        return f"{self._form.bands:,} bands of latitude{atoms}"

    def refined(self) -> tuple[Method, ...]:
        return self._finer

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        sphere, names = self._form, [each.name for each in self._form.problem.species]
        if point is None:
            return Findings((SphereDetails(None, None, sphere.axis, None),))
        (masses, atoms), density = sphere.split(point), None
        kinds = ["atom" if (own[:, 0] > 0).sum() == 1 else "atoms" for own in atoms]
        if masses.any():
            density = dict(zip(names, masses / sphere.energy.volumes, strict=True))
            kinds = [
                "density" if np.ptp(own) > 1e-4 * own.max() else "uniform"
                for own in density.values()
            ]
        return Findings(
            (
                SphereDetails(
                    "+".join(kinds), dict(zip(names, kinds, strict=True)), sphere.axis, density
                ),
            )
        )
