"""Projected Newton descent in a box, for unknowns of about unit size.

The Hessian is shifted wherever it is not definite. Where Newton's steps end, the direction of
least curvature is searched, so the descent leaves a saddle.

Sources: D. P. Bertsekas, Projected Newton methods for optimization problems with simple
constraints (1982), doi:10.1137/0320018; J. J. Moré and D. C. Sorensen, On the use of directions
of negative curvature in a modified Newton method (1979).
"""

import time
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from minorant.core.arrays import EPSILON, Booleans, Floats
from minorant.numerics.local.linear import Hessian, Solver
from minorant.numerics.local.problem import ScaledProblem, generic

_PATIENCE = 20  # steps, within which a descent that converges quickly is never interrupted


class Merit(Protocol):
    def value(self, point: Floats) -> float: ...

    def derivatives(self, point: Floats) -> tuple[Floats, Hessian]: ...

    def rounding(self, point: Floats) -> float:
        """About how far rounding may move the value."""


@dataclass(frozen=True, eq=False)
class _Model:
    """The merit function to second order at a point. Limits hold the unknowns that are not free."""

    point: Floats
    value: float
    gradient: Floats
    hessian: Hessian
    free: Booleans


class Newton:
    """Minimizes a merit function in a problem's box. `steps` counts those taken so far."""

    def __init__(self, merit: Merit, box: ScaledProblem, deadline: float) -> None:
        self._merit, self._box, self._deadline = merit, box, deadline
        self._shift, self.steps, self.outgrown = 0.0, 0, False

    def minimize(
        self, point: Floats, steps: int, tolerance: float, reach: float = np.inf
    ) -> Floats:
        """Descend until the predicted decrease is below `tolerance` times the value.

        A slow descent also ends once an unknown is larger than `reach`, and sets `outgrown`.
        """
        self.outgrown = False
        value, smooth = self._merit.value(point), None
        best = point, value
        for step in range(steps):
            if not np.isfinite(value) or self._box.ran_away(point):
                break
            if time.monotonic() > self._deadline:
                break
            if step >= _PATIENCE and np.abs(point).max() > reach:
                self.outgrown = True
                break
            self.steps += 1
            if (model := self._model(point, value)) is None:
                # A slope may be infinite at a limit, as that of sqrt(x) is. Step back from it.
                best = min(best, (point, value), key=lambda pair: pair[1])
                inner = (
                    smooth
                    if smooth is not None
                    else self._box.clipped(point + _inward(self._box, point))
                )
                if np.abs(inner - point).max() < 1e-13:
                    break
                point = point + (inner - point) / 100
                value = self._merit.value(point)
                continue
            smooth = point
            point, value, ended = self._step(model, tolerance)
            if ended:
                if (escape := self._escape(model, value, tolerance)) is None:
                    break
                point, value = escape
        return point if value <= best[1] + 1e-11 * abs(best[1]) or smooth is best[0] else best[0]

    def _model(self, point: Floats, value: float) -> _Model | None:
        gradient, hessian = self._merit.derivatives(point)
        if not (np.isfinite(gradient).all() and hessian.finite):
            return None
        lower, upper = self._box.lower, self._box.upper
        held = np.where(gradient > 0, point - lower, upper - point) <= 1e-10
        held = (held & (gradient != 0)) | (lower == upper)
        if held.any():
            pressed = np.where(held, np.where(gradient > 0, lower, upper), point)
            if (pressed != point).any() and np.isfinite(there := self._merit.value(pressed)):
                point, value = pressed, there
        return _Model(point, value, gradient, hessian, ~held)

    def _step(self, model: _Model, tolerance: float) -> tuple[Floats, float, bool]:
        """The next point and its value, and whether Newton's method has ended."""
        point, value, gradient, free = model.point, model.value, model.gradient, model.free
        if not gradient[free].any():
            return point, value, True
        solve, self._shift = _factored(model.hessian.on(free), self._shift, gradient[free])
        direction = np.zeros(len(point))
        direction[free] = -solve(gradient[free])
        decrease = float(-gradient @ direction)
        last = decrease <= tolerance * abs(value) or np.abs(direction).max() < 1e-15
        trial = self._box.clipped(point + direction)
        reached = self._merit.value(trial)
        if not self._shift and (last or not reached < value):
            # Rounding may hide the decrease, but the step still gains digits.
            rounding = self._merit.rounding(point)
            if (last or decrease <= rounding) and reached <= value + rounding:
                # Beside a singular limit, as for x log x at 0, the steps start tiny and grow.
                gaps = np.where(direction > 0, point - self._box.lower, self._box.upper - point)
                return trial, reached, not ((gaps > 0) & (np.abs(direction) > 5 * gaps)).any()
        if not _sufficient(model, trial, reached):
            trial, reached = self._backtrack(model, direction)
            if (inside := self._within_box(model, direction)) is not None:
                trial, reached = min(
                    (trial, reached), self._backtrack(model, inside, 1.0), key=lambda pair: pair[1]
                )
        elif self._shift:  # a shifted step may also be too short
            trial, reached = self._extend(point, direction, trial, reached, 10)
        if not reached < value:
            return point, value, True
        return trial, reached, last and value - reached <= tolerance * abs(value)

    def _within_box(self, model: _Model, direction: Floats) -> Floats | None:
        """The Newton step again, with each unknown that it takes past a limit fixed at it."""
        point, free, found = model.point, model.free, None
        for _ in range(8):
            target = point + direction
            if not (crossing := free & (self._box.clipped(target) != target)).any():
                break
            free = free & ~crossing
            found = direction = np.where(free, 0, self._box.clipped(target) - point)
            if not free.any() or not (solve := model.hessian.on(free).factored(self._shift)):
                break
            direction[free] = -solve((model.gradient + model.hessian @ direction)[free])
        return found if found is not None and model.gradient @ found < 0 else None

    def _backtrack(
        self, model: _Model, direction: Floats, length: float = 1 / 3
    ) -> tuple[Floats, float]:
        """Armijo's search along the projected path, which also tries the path's first corner."""
        gaps = np.where(direction > 0, self._box.upper, self._box.lower) - model.point
        corners = gaps / direction
        corner = corners[corners > 0].min(initial=np.inf) * (1 + 4 * EPSILON)
        size = np.abs(direction).max()
        length = min(length, 1e3 * max(1.0, np.abs(model.point).max()) / size)
        while length * size > 1e-16:
            trial = self._box.clipped(model.point + length * direction)
            if _sufficient(model, trial, reached := self._merit.value(trial)):
                return trial, reached
            length = corner if length / 3 < corner < length else length / 3
        return model.point, model.value

    def _extend(
        self, point: Floats, direction: Floats, trial: Floats, reached: float, doublings: int
    ) -> tuple[Floats, float]:
        for length in 2.0 ** np.arange(1, doublings + 1):
            further = self._box.clipped(point + length * direction)
            if not (lower := self._merit.value(further)) < reached or self._box.ran_away(trial):
                break
            trial, reached = further, lower
        return trial, reached

    def _escape(self, model: _Model, value: float, tolerance: float) -> tuple[Floats, float] | None:
        """A lower point along the direction of least curvature, if there is one."""
        point, hessian = model.point, model.hessian
        # A limit holds nothing if the force on it is negligible.
        weak = np.abs(model.gradient) <= 1e-9 * np.abs(hessian.square.diagonal())
        free = (model.free | weak) & (self._box.lower < self._box.upper)
        if not free.any():
            return None
        wanted = value - max(self._merit.rounding(point), tolerance * abs(value))
        least, curvature = _least_curvature(hessian.on(free))
        directions = np.zeros((2, len(point)))
        directions[0, free], directions[1, free] = least, _inward(self._box, point)[free]
        flat = curvature <= 1e-9 * hessian.largest
        for length in 4.0 ** -np.arange(13) if flat else [1 / 256]:
            for direction in (
                [*directions, *-directions] if flat else [directions[0], -directions[0]]
            ):
                trial = self._box.clipped(point + length * direction)
                if (reached := self._merit.value(trial)) < wanted:
                    return self._extend(point, length * direction, trial, reached, 60)
        return None


def _inward(box: ScaledProblem, point: Floats) -> Floats:
    """A generic direction that leads away from the nearer limits."""
    return np.where(box.upper - point < point - box.lower, -1, 1) * generic(len(point))


def _sufficient(model: _Model, trial: Floats, reached: float) -> bool:
    slope = min(float(model.gradient @ (trial - model.point)), 0)
    return reached <= model.value + 1e-4 * slope


def _factored(hessian: Hessian, previous: float, gradient: Floats) -> tuple[Solver, float]:
    """A solver for the Hessian, and the shift that it took to make that positive definite."""
    size, shift = hessian.largest or float(np.abs(gradient).max()), 0.0
    while np.isfinite(shift):
        if solve := hessian.factored(shift):
            return solve, shift
        shift = 4 * shift if shift else max(previous / 8 or 1e-6 * size, 8 * EPSILON * size)
    return np.zeros_like, previous


def _least_curvature(hessian: Hessian) -> tuple[Floats, float]:
    """About the lowest eigenvector, with largest entry 1, and its eigenvalue: inverse iteration."""
    vector = generic(hessian.square.shape[0], 1) - 0.7
    if not (size := hessian.largest):
        return vector / np.abs(vector).max(), 0.0
    if not (solve := hessian.factored(0.0)):
        # Bisect for the least shift that makes it definite, to within a factor of 1.5.
        low, high = EPSILON * size, 2 * len(vector) * size
        solve = hessian.factored(high)
        while high > 1.5 * low:
            if found := hessian.factored(middle := np.sqrt(low) * np.sqrt(high)):
                solve, high = found, middle
            else:
                low = middle
        iterations = 20
    else:
        iterations = 3
    for _ in range(iterations if solve else 0):
        image = solve(size * vector)  # type: ignore[misc]
        vector = image / np.abs(image).max() if np.isfinite(image).all() else vector
    return vector, float(vector @ (hessian @ vector) / (vector @ vector))
