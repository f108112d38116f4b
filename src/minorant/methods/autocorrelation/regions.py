"""Where one distribution of a pair program lives, and its least free energy there."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.discretize.grid.boxes import CELL, Boxes, halved_axes, refined
from minorant.discretize.grid.integrals import pole_mean
from minorant.discretize.grid.sampling import displacement_boxes
from minorant.forms.layout import Layout, reflected, signed_indices
from minorant.forms.pair_program import Kernel
from minorant.methods.autocorrelation.continuum import (
    ContinuumBound,
    Field,
    lowered,
    unbounded_near,
)
from minorant.methods.autocorrelation.free_space import Outside
from minorant.model.potential import Potential
from minorant.model.ranges.walk import Walk
from minorant.numerics import free_energy, intervals
from minorant.numerics.intervals import PI, Interval, exactly

_WORK = 60_000  # new boxes times images, for each distribution
_UNBOUNDED = (
    "Far out, a potential is not bounded below, as far as can be shown, so the energy may be "
    "unbounded in free space. Add a confining external potential, or use a bounded domain."
)
_UNCONFINED = (
    "No potential is shown to grow fast enough to confine the entropy, so mass may escape to "
    "infinity. Add a confining external potential, or use a bounded domain."
)


@dataclass(frozen=True, eq=False)
class Region(ABC):
    """Where one distribution lives, and what it costs there."""

    potential: Potential

    @abstractmethod
    def cells(self, shape: tuple[int, ...]) -> Boxes:
        """They cover the region, less its mirror images."""

    @abstractmethod
    def volumes(self, boxes: Boxes, shape: tuple[int, ...]) -> Floats:
        """At least the integral of each corner's hat over its box and that box's mirror images."""

    def outside(self) -> Outside | None:
        return None

    @abstractmethod
    def nodes(self, shape: tuple[int, ...]) -> Floats:
        """For each node of the torus, the index of the nearest that the region holds."""

    def at_nodes(self, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Lowered costs, and the volumes of the trapezoid rule."""
        boxes, spacing = (
            self.cells(shape),
            np.array(self.potential.torus.periods, dtype=float) / shape,
        )
        volumes, nearest = np.zeros(shape), self.nodes(shape)
        corners = tuple(np.moveaxis((boxes.low[:, None] // CELL + boxes.ends) % shape, -1, 0))
        np.add.at(volumes, corners, self.volumes(boxes, shape))
        for axes in halved_axes(self.potential):
            volumes = (volumes + reflected(volumes, axes)) / 2
        values = self.potential.approximately(nearest * spacing).copy()
        if not np.isfinite(values[0]):  # a pole takes the value a little way off
            values[0] = self.potential.approximately(spacing[None] / 6)[0]
            boxes = boxes if values[0] > values[1] else boxes[~boxes.at_origin]
        values = np.where(
            np.abs(values) < 1e100, values, values[np.abs(values) < 1e100].max(initial=0)
        )
        values = values.reshape(shape)
        for axes in halved_axes(self.potential):  # the two sides of the seam may differ
            values = np.minimum(values, reflected(values, axes))
        values = lowered(self.potential, boxes, values)
        return values[tuple(nearest.T)].reshape(shape), volumes

    def _field(self, kernel: Kernel, potential: Potential) -> Field:
        """Only half of a symmetric potential is searched, against the higher of K's two halves."""
        values = kernel[0]
        for axes in halved_axes(potential):
            values = np.maximum(values, reflected(values, axes))
        return Field(potential, (values, kernel[1]))

    def boxes_for(self, kernel: Kernel, theta: float, cap: float, tolerance: float) -> Boxes:
        """The cells, cut up where that raises the bound."""
        field, shape = self._field(kernel, self.potential), kernel[0].shape
        if cap == math.inf and not theta:
            return field.least(self.cells(shape), tolerance, _WORK)[0]

        def urgency(boxes: Boxes, values: Floats, losses: Floats) -> Floats:
            if np.isinf(values).any():
                return np.isinf(values).any(axis=1).astype(float)
            volumes = self.volumes(boxes, shape).ravel()
            masses = free_energy.minimizer(values.ravel(), volumes, theta, cap)[1]
            weighted = np.nan_to_num(masses.reshape(values.shape).sum(axis=1) * losses)
            return weighted - max(weighted.max() / 100, 10 * tolerance / len(boxes))

        with np.errstate(all="ignore"):
            return refined(
                self.cells(shape), field.minorant, urgency, _WORK / 2 / self.potential.terms, 12
            )[0]

    def bound(
        self,
        boxes: Boxes,
        kernel: Kernel,
        theta: Interval,
        cap: float,
        outside: Outside | None,
        peak: float,
    ) -> ContinuumBound:
        """The least free energy. `peak` bounds the kernel outside the central cell."""
        potential, shape = self.potential.with_fresh_tails(), kernel[0].shape
        field, total = self._field(kernel, potential), exactly(0)
        if outside is not None and outside.floor == -math.inf:
            return ContinuumBound(None, _UNBOUNDED)
        linear = cap == math.inf and not theta.high
        values = field.on(boxes)[1][:, None] if linear else field.minorant(boxes)[1]
        volumes = self.volumes(boxes, shape)
        for row in np.flatnonzero(
            boxes.at_origin & np.isinf(values).any(axis=1) & (cap < math.inf)
        ):
            # Under a cap, an attractive pole gains at most the cap times its integral.
            gain = np.minimum(self.pole_integral(potential, boxes[[row]], shape).low, 0)
            values[row], total = (
                -(exactly(field.kernel.max()) + 2 * kernel[1]).high,
                total + exactly(gain) * cap,
            )
        if np.isinf(values).any() or not np.isfinite(total.low):
            return ContinuumBound(
                None, unbounded_near(potential.torus, shape, boxes[np.argmin(values.min(axis=1))])
            )
        if linear:
            beyond = math.inf if outside is None else float((exactly(outside.floor) - peak).low)
            return ContinuumBound(min(float(values.min()), beyond))
        values, volumes = values.ravel(), volumes.ravel()
        if outside is None:
            return ContinuumBound(
                float((total + free_energy.lower_bound(values, volumes, theta, cap)).low)
            )
        values = np.append(values, (exactly(outside.values) - peak).low)
        volumes = np.append(volumes, outside.volumes)
        level = free_energy.minimizer(values, volumes, float(theta.middle), cap)[0]
        if not theta.high:
            level = min(
                level,
                float(
                    (
                        exactly(outside.far_floor)
                        - peak
                        - 1e-9 * abs(peak)
                        - 1e-9 * abs(outside.far_floor)
                    ).low
                ),
            )
        far = outside.far_deficit(theta, float((exactly(level) + peak).high))
        total = total + free_energy.deficit(values, volumes, theta, cap, level) + level + far
        return (
            ContinuumBound(float(total.low))
            if np.isfinite(total.low)
            else ContinuumBound(None, _UNCONFINED)
        )

    def pole_integral(self, potential: Potential, boxes: Boxes, shape: tuple[int, ...]) -> Interval:
        """Its lower end is at most the integral of the negative part over one box at the origin."""
        volume = exactly(self.volumes(boxes, shape)[0]).total(2 ** len(shape))[0]
        return pole_mean(potential, boxes[0], shape) * volume


@dataclass(frozen=True, eq=False)
class GridRegion(Region):
    """The positions in the domain if `own`, and else its displacements. `far` holds beyond."""

    layout: Layout
    own: bool
    far: sympy.Expr

    def cells(self, shape: tuple[int, ...]) -> Boxes:
        """On an ellipse, all cells that meet it."""
        layout = self.layout
        if layout.free or not self.own:
            boxes, centre = displacement_boxes(self.potential, layout, layout.free), 0
        else:
            boxes, centre = (
                Boxes.from_origin(layout.cells, shape),
                np.array(layout.cells) * CELL // 2,
            )
        # In half cells from the centre, on the domain's scale: displacements reach twice as far.
        nearest = np.maximum(np.maximum(boxes.low - centre, centre - boxes.high), 0)
        return boxes[layout.within(nearest * (1 + self.own) // CELL)]

    def nodes(self, shape: tuple[int, ...]) -> Floats:
        layout = self.layout
        if self.own and not layout.free:
            return np.minimum(np.indices(shape).reshape(len(shape), -1).T, layout.cells)
        indices, cells = signed_indices(shape), np.array(layout.cells)
        return indices if layout.free or layout.periodic else np.clip(indices, -cells, cells)

    def volumes(self, boxes: Boxes, shape: tuple[int, ...]) -> Floats:
        corners, copies = 2 ** len(shape), 2 ** len(halved_axes(self.potential))
        each = Walk({})(self.layout.cell_volume).value * intervals.around(
            boxes.shares * copies / corners
        )
        return np.repeat(each.high[:, None], corners, axis=1)

    def outside(self) -> Outside | None:
        return Outside.of(self.far, self.layout.torus) if self.layout.free else None


@dataclass(frozen=True, eq=False)
class SphereRegion(Region):
    radius: sympy.Expr

    def cells(self, shape: tuple[int, ...]) -> Boxes:
        return Boxes.from_origin((shape[0] // 2,), shape)

    def nodes(self, shape: tuple[int, ...]) -> Floats:
        return np.abs(signed_indices(shape))

    def volumes(self, boxes: Boxes, shape: tuple[int, ...]) -> Floats:
        """The sine exceeds its linear interpolant by at most an eighth of the squared step."""
        unit = 2 * PI / float(shape[0] * CELL)
        sines = intervals.sin(unit * boxes.corners[..., 0].astype(float))
        step = unit * (boxes.high - boxes.low).astype(float)
        means = (2 * sines + sines[:, ::-1]) / 6 + step * step / 16
        return (Walk({})(2 * sympy.pi * self.radius**2).value * step * means).high

    def pole_integral(self, potential: Potential, boxes: Boxes, shape: tuple[int, ...]) -> Interval:
        """Near the pole the area element is at most that of a flat disk, where d = 2."""
        law = potential.near_origin(boxes.high[0], np.array(shape) * CELL)
        angle = 2 * PI / float(shape[0] * CELL) * float(boxes.high[0, 0])
        disk = Walk({})(sympy.pi * self.radius**2).value * angle * angle
        mean = intervals.around(float(2 / (2 - law.power))) if law.power < 2 else intervals.WHOLE
        return (law.factor * mean * disk).or_whole()
