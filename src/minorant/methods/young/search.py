"""Finding the relaxed minimizer: many starts on a coarse mesh, and the best of them refined."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.settings import Settings
from minorant.forms.gradient import Coarser, GradientForm
from minorant.methods.young.bregman import Bregman, State
from minorant.methods.young.envelope import Envelope, LineEnvelope
from minorant.methods.young.newton import finish
from minorant.methods.young.paths import best_path
from minorant.solvers.interior import Stop

_TOLERANCE = 1e-9
_LOCAL_TOLERANCE = 1e-6  # enough for eight digits of the energy, where no bound needs the stresses
_ROUGH = 1e-3
_RIVALS = 3
_WELLS = 4


@dataclass(frozen=True, eq=False)
class Found:
    """`point` is None if no feasible one was reached. `solver` is on the form's own mesh."""

    point: Floats | None
    state: State
    solver: Bregman
    starts: int

    @property
    def _potential_overflows(self) -> bool:
        """Whether V falls below every double at allowed values, as -exp(u) does."""
        form = self.solver.form
        levels = np.clip([[-1e100], [1e100]], form.lower.min(), form.upper.max())
        return bool((form.potential(levels, slice(1)) == -np.inf).any())

    @property
    def trouble(self) -> str:
        if self.state.ran_away or (self.point is None and self._potential_overflows):
            return "The energy keeps falling as the field grows, so the problem may be unbounded."
        if not self.solver.settings.remaining:
            return Stop.TIME.trouble
        if self.point is None:
            if not (self.solver.form.density.constraints or self.solver.limited):
                return "The descent ended at no field of finite energy."
            return (
                "No field of finite energy was found that meets the constraints and the boundary "
                "values; there may be none."
            )
        return "" if self.state.converged else Stop.STALLED.trouble


def wells(form: GradientForm) -> tuple[Floats, float]:
    """Levels at which V is locally least, the best first, and the expected variation of u."""
    sizes = np.exp2(np.arange(-20, 24, 1 / 16))
    levels = np.concatenate([-sizes[::-1], [0], sizes])
    levels = np.unique(np.clip(levels, max(form.lower.min(), -sizes[-1]), form.upper.max()))
    indices = np.linspace(0, len(form.weights) - 1, 1 if form.potential.autonomous else 24)
    values = np.nan_to_num(form.potential(levels[:, None], indices.astype(int)), nan=np.inf)
    mean = np.pad(values.mean(axis=1), 1, constant_values=np.inf)
    dips = np.flatnonzero((mean[1:-1] < mean[:-2]) & (mean[1:-1] <= mean[2:]))
    dips = dips[np.abs(levels[dips]) < sizes[-1]]
    # Of equally deep wells, such as those of a periodic V, the nearest matter.
    anchor = float(np.nanmean(form.fixed)) if not form.free.all() else 0.0
    nearest = dips[np.argsort(np.abs(levels[dips] - anchor))][: 2 * _WELLS]
    found = levels[nearest[np.argsort(mean[nearest + 1], kind="stable")][:_WELLS]]
    lowest = levels[values.argmin(axis=0)] if len(dips) <= _WELLS else found
    marks = np.concatenate([found, lowest[np.abs(lowest) < sizes[-1]], form.fixed[~form.free]])
    size = float(np.ptp(marks)) if len(marks) else 0.0
    return found, size * (size > 1e-5 * max(1.0, np.abs(marks).max(initial=0)))


def search(
    form: GradientForm,
    envelope: Envelope,
    convex: bool,
    settings: Settings,
    tolerance: float | None = None,
) -> Found:
    """One start serves if V is convex. `tolerance` is on the relative mismatch of the slopes."""
    tolerance = tolerance or (_TOLERANCE if convex else _LOCAL_TOLERANCE)
    rough = max(_ROUGH, tolerance)
    with np.errstate(all="ignore"):
        ladder: list[Coarser] = []
        while coarser := (ladder[-1].form if ladder else form).coarser():
            ladder.append(coarser)
        levels, size = wells(form)
        length = float(form.volumes.sum()) ** (1 / form.dimension)
        size = max(size, min(envelope.scale * length / 4, 4 * size or np.inf)) or 1.0
        solver = Bregman(ladder[-1].form if ladder else form, envelope, size, settings)
        states, starts = _survey(solver, levels, convex)
        for step, finer in zip(
            ladder[::-1], [*(c.form for c in ladder[-2::-1]), form], strict=False
        ):
            progress.report(f"descending on {len(finer.cells):,} cells")
            states = _contenders(solver, [finish(solver, s, rough, 40) for s in states], 2e-3)
            solver = Bregman(finer, envelope, size, settings)
            states = [_prolonged(solver, step, state) for state in states]
        if len(states) > 1:
            states = _contenders(solver, [finish(solver, s, rough / 100, 80) for s in states], 0.0)
        point, state = _converge(solver, states[0], tolerance)
        return Found(point, state, solver, starts)


def improved(found: Found, starts: Sequence[Floats]) -> Found:
    """The best of what was found, and of the descents from some values at the free nodes."""
    solver, form = found.solver, found.solver.form
    for start in starts:
        values = form.fixed.copy()
        values[form.free] = start
        with np.errstate(all="ignore"):
            point, state = _converge(solver, solver.start(values), _LOCAL_TOLERANCE)
        least = np.inf if found.point is None else form.value(found.point)
        if point is not None and form.value(point) < least:
            found = Found(point, state, solver, found.starts + 1)
    return found


def _survey(solver: Bregman, levels: Floats, convex: bool) -> tuple[list[State], int]:
    states: list[State] = []
    for values in _starts(solver, levels):
        progress.report(f"split Bregman from start {len(states) + 1}")
        states.append(solver.sweep(solver.start(values), 20 if convex else 40, _ROUGH))
        if (convex and np.isfinite(_merit(solver, states[-1]))) or not solver.settings.remaining:
            return _contenders(solver, states, 0.0), len(states)
    form, envelope = solver.form, solver.envelope
    if form.chain is None or not isinstance(envelope, LineEnvelope):
        return _contenders(solver, states, 0.1), len(states)
    best = _contenders(solver, states, 0.0)[0]
    marks = np.concatenate([best.values, levels])
    low, high = marks.min() - solver.size / 4, marks.max() + solver.size / 4
    paths = []
    for margin in (0, 4 * (high - low)):
        ends = max(low - margin, form.lower.min()), min(high + margin, form.upper.max())
        if ends[0] < ends[1]:
            path = best_path(form, envelope, *ends)
            if not margin or path.min() < low or path.max() > high:
                paths.append(solver.start(path))
    # A sweep could leave a narrow valley, so the paths go straight to the Newton steps.
    rivals = [finish(solver, state, _ROUGH, 40) for state in (*paths, best)]
    return _contenders(solver, rivals, 2e-3), len(states) + len(paths)


def _starts(solver: Bregman, levels: Floats) -> Iterator[Floats]:
    """Each well of V, reached smoothly from the boundary values, and then random fields."""
    form, system = solver.form, solver.system
    identity, nothing = np.eye(form.dimension), np.zeros(len(form.fixed))
    pull = np.array(100 / solver.length**2)
    solve = system.factor(identity, pull, nothing)
    assert solve is not None

    def towards(target: Floats) -> Floats:
        base = np.where(form.free, target, form.fixed)
        misfit = system.load(pull * (form.samples(base - target)))
        return base - solve(system.divergence(form.slopes(base)) + misfit)

    middle = float(np.nanmean(form.fixed)) if not form.free.all() else 0.0
    for level in levels if len(levels) else [middle]:
        yield towards(nothing + level)
    generator = np.random.default_rng(solver.settings.seed)
    for _ in range(1 if form.chain is not None else 6):
        waves = generator.normal(size=(form.dimension, 4)) * 3 / solver.length
        field = np.cos(form.points @ waves + generator.uniform(0, 2 * np.pi, 4)).sum(axis=1)
        yield towards(middle + 0.5 * solver.size * field)


def _merit(solver: Bregman, state: State) -> float:
    """The relaxed energy, with what is still infeasible priced by the stresses."""
    form = solver.form
    slopes = form.slopes(state.values)
    measures = solver.envelope.measures(slopes)
    missing = np.abs(state.stresses * (slopes - measures.means)).sum(axis=1)
    energy = form.volumes @ (measures.mean_of(form.density) + missing)
    energy += form.potential_energy(np.clip(state.values, form.lower, form.upper))
    return float(np.nan_to_num(energy, nan=np.inf, posinf=np.inf))


def _contenders(solver: Bregman, states: list[State], margin: float) -> list[State]:
    """The best state, and those of other energies within a relative margin of it."""
    if len(states) == 1:
        return states
    ranked = sorted(((_merit(solver, state), state) for state in states), key=lambda pair: pair[0])
    kept, size = ranked[:1], abs(ranked[0][0])
    for merit, state in ranked[1:]:
        distinct = merit > kept[-1][0] + 1e-5 * size and all(
            np.abs(state.values - other.values).max() > 0.05 * solver.size for _, other in kept
        )
        if distinct and merit < kept[0][0] + margin * size:
            kept.append((merit, state))
    return [state for _, state in kept[:_RIVALS]]


def _prolonged(solver: Bregman, coarser: Coarser, state: State) -> State:
    fresh = solver.start(coarser.prolong(state.values))
    fresh = dataclasses.replace(
        fresh,
        stresses=state.stresses[coarser.parents],
        stiffness=max(fresh.stiffness, min(state.stiffness / 30, 10 * fresh.stiffness)),
        width=max(state.width, 1e-3 * solver.size),
        iterations=state.iterations,
    )
    return solver.sweep(fresh, 10, 1e-4)


def _converge(solver: Bregman, state: State, tolerance: float) -> tuple[Floats | None, State]:
    """Finish on the final mesh, refining the envelope where that is needed."""
    form = solver.form
    rough = type(solver.envelope).refined is not Envelope.refined
    state = finish(solver, state, 1e-4 if rough else tolerance, 60 if rough else 400)
    while solver.settings.remaining and not state.ran_away:
        if not (finer := solver.envelope.refined(form.slopes(state.values))):
            break
        progress.report("refining the envelope")
        solver.envelope = finer
        softer = dataclasses.replace(state, stiffness=solver.start(state.values).stiffness)
        state = finish(solver, solver.sweep(softer, 30, 1e-6), 1e-5, 40)
    if rough and not state.ran_away:
        state = finish(solver, state, 1e-7, 100)
    point, cautious = feasible_point(form, solver.envelope, state.values), state
    for margin in (1e-9, 1e-7, 1e-5, 1e-3, 0.0):
        if point is not None or state.ran_away or not solver.settings.remaining:
            break
        solver.margin = margin
        cautious = finish(solver, cautious if margin else state, margin / 10 or 1e-15, 60)
        point = feasible_point(form, solver.envelope, cautious.values)
    solver.margin = 0.0
    return None if state.ran_away else point, state


def feasible_point(form: GradientForm, envelope: Envelope, values: Floats) -> Floats | None:
    """Nodal values with their best measures, if that is feasible after a small repair."""
    values = form.clipped(values)
    for _ in range(2):
        point = form.pack(values, envelope.measures(form.slopes(values)))
        if form.feasible(point) and np.isfinite(form.value(point)):
            return point
        if form.chain is None or not isinstance(envelope, LineEnvelope):
            break
        values = _within_slopes(form, values, *envelope.vertices[[0, -1]])
    return None


def _within_slopes(form: GradientForm, values: Floats, least: float, most: float) -> Floats:
    """Nearby values on an interval that keep to the limits on the field and on its slope."""
    steps = np.diff(form.points[:, 0])
    low, high = (limit.tolist() for limit in form.node_limits)
    for k in range(len(steps) - 1, -1, -1):  # from where the right end can still be reached
        low[k] = max(low[k], low[k + 1] - most * steps[k])
        high[k] = min(high[k], high[k + 1] - least * steps[k])
    result = [min(max(values[0], low[0]), high[0])]
    for k, step in enumerate(steps, start=1):
        reached = min(max(values[k], result[-1] + least * step), result[-1] + most * step)
        result.append(min(max(reached, low[k]), high[k]))
    return form.clipped(np.array(result))
