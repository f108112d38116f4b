"""The split Bregman iteration of Jaramillo and Venkataramani, and its finish by Newton steps.

With d for grad u and s = stiffness * b for the accumulated mismatch, both work on

    sum over cells of W**(d) + stiffness |grad u + b - d|^2 / 2, plus the integral of V.

`sweep` is their iteration: one linear solve for u, with V split into a u^2 / 2 (implicit) and a
concave rest (explicit); the proximal map for d; and b += grad u - d. Its matrix is factored once.
`finish` minimizes over u and d together before each update of b, so that the stiffness can grow
and the last digits come in a few steps. Limits on u are split off in the same way as the gradient.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.settings import Settings
from minorant.forms.gradient import GradientForm
from minorant.methods.young.envelope import REACH, Envelope, Proximal
from minorant.methods.young.system import Solver, System

_BOLD = 12
_LEAP = 0.1  # the longest whole step, in units of the field's size
_FAR = 1e9  # in units of the field's size


@dataclass(frozen=True, eq=False)
class State:
    """Nodal values, the stress in each cell, and the reaction of the limits at each node."""

    values: Floats
    stresses: Floats
    reactions: Floats
    stiffness: float
    width: float  #: over which the kinks of V are rounded
    iterations: int = 0
    converged: bool = False
    ran_away: bool = False


@dataclass(frozen=True, eq=False)
class _Trial:
    values: Floats
    proximal: Proximal
    reactions: Floats
    gradient: Floats
    samples: Floats


class Bregman:
    """`size` is the expected variation of the field."""

    def __init__(
        self, form: GradientForm, envelope: Envelope, size: float, settings: Settings
    ) -> None:
        self.form, self.envelope, self.size, self.settings = form, envelope, size, settings
        self.system = System(form)
        self.length = float(form.volumes.sum()) ** (1 / form.dimension)
        self.slope = max(size / self.length, envelope.scale)
        #: Slopes are stretched by this share about the centre, to keep them off a constraint.
        self.caution = 0.0
        self._limited = bool(np.isfinite([form.lower, form.upper]).any())
        self._identity = np.eye(form.dimension)
        # A limit on u must be as stiff as the gradient term is over a few cells.
        self._grip = self.system.masses / (self.length * self.length / len(form.cells) ** 0.5)

    def start(self, values: Floats) -> State:
        """A state whose stiffness is the ratio of the expected stresses to the expected slopes."""
        form = self.form
        values = form.clipped(values)
        width = 0.05 * self.size
        samples = form.value_map @ values
        forces = [form.potential.derivative(1, samples + s * width, width) for s in (4, -4)]
        force = np.abs(np.nan_to_num(forces, posinf=0, neginf=0)).mean() * self.length / 4
        probes = self.envelope.centre + np.outer(
            [-1, -0.5, 0, 0.5, 1], self._identity[0] * self.slope
        )
        heights = form.density(probes)
        heights = heights[np.isfinite(heights)]
        elastic = np.median(heights - heights.min()) / self.slope if len(heights) else 0.0
        stiffness = (max(force, min(elastic, 30 * force)) or elastic or 1.0) / self.slope
        zeros = np.zeros((len(form.cells), form.dimension))
        return State(values, zeros, np.zeros(len(values)), stiffness, width)

    def _slopes(self, values: Floats) -> Floats:
        slopes = self.form.slopes(values)
        return slopes + self.caution * (slopes - self.envelope.centre) if self.caution else slopes

    def _reactions(self, values: Floats, state: State) -> Floats:
        if not self._limited:
            return state.reactions
        grip = state.stiffness * self._grip
        pushed = values + state.reactions / grip
        return self.form.free * grip * (pushed - np.clip(pushed, self.form.lower, self.form.upper))

    def _trial(self, values: Floats, state: State) -> _Trial:
        form, system = self.form, self.system
        targets = self._slopes(values) + state.stresses / state.stiffness
        proximal = self.envelope.proximal(targets, state.stiffness)
        samples, reactions = form.value_map @ values, self._reactions(values, state)
        gradient = system.divergence(proximal.stresses) + reactions
        gradient += system.load(form.potential.derivative(1, samples, state.width))
        return _Trial(values, proximal, reactions, np.where(form.free, gradient, 0), samples)

    def sweep(self, state: State, limit: int, tolerance: float) -> State:
        """The paper's iteration, until the mismatch and the change in u are both small."""
        form, system, splitting = self.form, self.system, 0.0
        solve: Solver | None = None
        for count in range(limit):
            now = self._trial(state.values, state)
            if count % 4 == 0:
                bends = form.potential.derivative(2, now.samples, state.width)
                needed = float(np.abs(bends[np.isfinite(bends)]).max(initial=0))
                if solve is None or not splitting / 16 <= needed <= splitting:
                    splitting = 1.5 * needed
                    inertia = splitting + 1e-2 * state.stiffness / self.length**2
                    grip = self._limited * state.stiffness * self._grip
                    solve = system.factor(state.stiffness * self._identity, np.array(inertia), grip)
            change = now.proximal.stresses - state.stresses
            right = now.gradient + system.divergence(change) + now.reactions - state.reactions
            if solve is None or not np.isfinite(step := solve(right)).all():
                break
            moved = float(np.abs(step).max())
            values = state.values - step * min(1.0, self._stride(state.values) / (moved + 1e-300))
            if not self._defined(form.value_map @ values):
                break
            state = dataclasses.replace(
                state,
                values=values,
                stresses=now.proximal.stresses,
                reactions=now.reactions,
                iterations=state.iterations + 1,
            )
            mismatch = _root_mean_square(change) / state.stiffness / self.slope
            if max(mismatch, moved / self.size) < tolerance or not self.settings.remaining:
                break
        return state

    def _stride(self, values: Floats) -> float:
        return 0.25 * max(self.size, float(np.abs(values).max()))

    def finish(self, state: State, tolerance: float, limit: int = 400) -> State:
        """Bregman updates with exact inner minimization, for at most `limit` Newton steps."""
        form, damping, before = self.form, 1e-2, np.inf
        last, stiffest = state.iterations + limit, 1e7 * self.start(state.values).stiffness
        mismatch, narrowest = 1e-2, 0.1 * tolerance * self.size
        bold = form.dimension == 1 and bool(form.potential.degree) and not form.density.constraints
        for _ in range(60):
            goal = max(0.03 * min(mismatch, 1e-2), 0.1 * tolerance)
            now, steps, damping, settled = self._minimize(state, goal, damping, last, bold)
            bold = bold and settled and steps <= _BOLD
            mismatch = max(
                float(np.abs(now.proximal.stresses - state.stresses).max()) / self.slope,
                float(np.abs((now.reactions - state.reactions) / self._grip).max()) / self.size,
            )
            mismatch /= state.stiffness
            sharp = not form.potential.kinked or state.width <= narrowest
            done = settled and sharp and mismatch <= tolerance and goal <= tolerance
            stiffer = steps <= 12 and mismatch > max(before / 30, tolerance)
            state = State(
                now.values,
                now.proximal.stresses,
                now.reactions,
                min(state.stiffness * (6 if steps <= 4 else 3), stiffest)
                if stiffer or before == np.inf
                else state.stiffness,
                state.width if sharp or not settled else max(state.width / 8, narrowest),
                state.iterations + steps,
                converged=done,
                ran_away=not np.abs(now.values).max() < _FAR * self.size
                or np.abs(now.proximal.slopes).max() >= REACH,
            )
            before = mismatch
            if done or state.ran_away or state.iterations >= last or not self.settings.remaining:
                break
        return state

    def _minimize(
        self, state: State, goal: float, damping: float, last: int, bold: bool
    ) -> tuple[_Trial, int, float, bool]:
        """Damped Newton steps in u, with d eliminated by its proximal map."""
        now, allowed = self._trial(state.values, state), min(30, last - state.iterations)
        first, cautious = now, False
        for steps in range(1, allowed + 1):
            solve = self._newton_matrix(now, state, damping)
            if solve is None or not np.isfinite(step := -solve(now.gradient)).all():
                return now, steps, min(1e3 * damping, 1.0), False
            size = max(
                _root_mean_square(self.form.slopes(step)) / self.slope,
                float(np.abs(step).max()) / self.size,
            )
            # Whole steps find the cells that change phase all at once, where a line search stops
            # at each. They need not converge, so they get a few tries only.
            if bold := bold and steps <= _BOLD and np.abs(step).max() <= _LEAP * self.size:
                now, share = self._trial(now.values + step, state), 1.0
            elif first is not now and not cautious:
                now, cautious = min(first, now, key=_imbalance), True
                continue
            else:
                (now, share), cautious = self._search(now, step, state), True
            damping = damping / 5 if share > 0.7 else damping * (3 if share < 0.2 else 1)
            damping = float(np.clip(damping, 1e-12, 1.0))
            if size <= goal or share == 0:
                return now, steps, damping, True
            if not self.settings.remaining or not np.abs(now.values).max() < _FAR * self.size:
                break
        return now, max(allowed, 0), damping, False

    def _newton_matrix(self, now: _Trial, state: State, damping: float) -> Solver | None:
        inertia = damping * state.stiffness
        tensors = now.proximal.curvatures + inertia * self._identity
        diagonal = self.system.masses * (inertia / self.length**2)
        diagonal += (now.reactions != 0) * state.stiffness * self._grip
        bends = np.nan_to_num(self.form.potential.derivative(2, now.samples, state.width))
        solve = self.system.factor(tensors, bends, diagonal)
        return solve or self.system.factor(tensors, np.maximum(bends, 0), diagonal)

    def _search(self, now: _Trial, step: Floats, state: State) -> tuple[_Trial, float]:
        """Go along a step until the slope has flattened. Slopes keep digits that energies lose."""
        first = float(now.gradient @ step)
        if not first < 0:
            return now, 0.0
        share = min(1.0, self._stride(now.values) / float(np.abs(step).max()))
        low, high, best = (0.0, first), None, now
        for _ in range(20):
            trial = self._trial(now.values + share * step, state)
            slope = float(trial.gradient @ step)
            if not self._defined(trial.samples):
                slope = np.nan
            if 0.5 * first <= slope <= -0.1 * first or (slope < 0 and high is None):
                return trial, share
            if slope < 0:
                low, best = (share, slope), trial
            else:
                high = share, slope
            assert high is not None
            secant = low[1] / (low[1] - high[1]) if np.isfinite(high[1]) else 0.3
            share = low[0] + (high[0] - low[0]) * min(max(secant, 0.2), 0.9)
        return best, low[0]

    def _defined(self, samples: Floats) -> bool:
        potential = self.form.potential
        return potential.degree is not None or bool(np.isfinite(potential(samples)).all())


def _imbalance(trial: _Trial) -> float:
    return float(np.linalg.norm(trial.gradient))


def _root_mean_square(array: Floats) -> float:
    return float(np.sqrt(np.vdot(array, array) / len(array)))
