"""A search for the local minimizers of a problem about whose scale nothing is known.

Each kind of unknown, such as one field's values, takes its own sign and size at the start, and
some starts oscillate. A search in which all move together would miss a well at (50, -50).
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.numerics.local.descent import descend
from minorant.numerics.local.problem import FAR

_RESTARTS = 6
_POLISHED = 2
_MOMENT = 1.0  # seconds
_AMPLITUDES = 10.0 ** np.arange(-25, 11)
_LARGE = 300  # unknowns; above it a descent is costly, and there are fewer


@dataclass(frozen=True)
class Exploration:
    """Feasible local minimizers, the lowest first. `runs_away` if one descent fell without end."""

    minimizers: list[Floats]
    runs_away: bool


def explore(
    problem: Any,
    starts: Sequence[Floats] = (),
    *,
    seed: int = 0,
    deadline: float = math.inf,
    thorough: bool = False,
) -> Exploration:
    """Descend from the given starts and from others. `thorough` tries more, more finely."""
    generator = np.random.default_rng(seed)
    found: list[tuple[float, Floats]] = []
    escaped = []
    own = _starts(problem, generator, thorough)
    for number, start in enumerate(point for points in (starts, own) for point in points):
        if number > len(starts) and time.monotonic() > deadline:
            break
        # A first descent that is cut short would suggest a wrong scale, so it gets a moment more.
        own_deadline = deadline if found else max(deadline, time.monotonic() + _MOMENT)
        if (
            point := _settled(
                problem, start, own_deadline, rough=number >= len(starts) or not thorough
            )
        ) is None:
            continue
        value = problem.value(point)
        if value < -1e100 or _still_falling(problem, point, value):
            escaped.append(value)
        elif math.isfinite(value):
            found.append((value, point))
    found.sort(key=lambda pair: pair[0])
    for rank, (value, point) in enumerate(found[:_POLISHED] if thorough else ()):
        finer = descend(
            problem, point, deadline=max(deadline, time.monotonic() + _MOMENT * (not rank))
        )
        if finer is not None and -1e100 < (lower := problem.value(finer)) <= value:
            found[rank] = lower, finer
    found.sort(key=lambda pair: pair[0])
    # A descent may also end far away in a flat valley, or short of a minimizer.
    lowest = found[0][0] if found else 0.0
    runs_away = any(value < lowest - 1e3 * abs(lowest) for value in escaped)
    return Exploration([point for _, point in found], runs_away)


def _still_falling(problem: Any, point: Floats, value: float) -> bool:
    """Whether a descent ended far away only because it was stopped there."""
    if np.abs(point).max(initial=0) < FAR:
        return False
    further = np.clip(
        np.where(np.abs(point) >= FAR / 1e3, 4, 1) * point, problem.lower, problem.upper
    )
    return not problem.value(
        getattr(problem, "completed", np.asarray)(further)
    ) >= value - 1e-9 * abs(value)


def _settled(problem: Any, start: Floats, deadline: float, *, rough: bool) -> Floats | None:
    """A descent from far away may end before it arrives, or before it is seen to run off."""
    point, before = descend(problem, start, rough=rough, deadline=deadline), start
    for _ in range(_RESTARTS):
        if point is None:
            break
        size = np.abs(point).max(initial=0)
        if (
            not 1e-12 * np.abs(start).max(initial=0) < size < FAR
            or 0.9 * size < np.abs(before).max() < 1.1 * size
        ):
            break
        if (further := descend(problem, point, rough=rough, deadline=deadline)) is None:
            break
        point, before = further, point
    return point


def _starts(problem: Any, generator: np.random.Generator, thorough: bool) -> Iterator[Floats]:
    kinds = getattr(problem, "kinds", None)
    kinds = np.arange(problem.size) if kinds is None else np.unique(kinds, return_inverse=True)[1]
    count, small = kinds.max(initial=0) + 1, problem.size <= _LARGE
    complete = getattr(problem, "completed", lambda point: point)

    def value(point: Floats) -> float:
        return float(np.nan_to_num(problem.value(complete(point)), nan=np.inf, neginf=-np.inf))

    def placed(point: Floats) -> Floats:
        """In the box, and off any symmetry. Where the box is finite it sets the scale."""
        # Noise from node to node would give a field on a fine mesh steep slopes.
        point = point * generator.uniform(0.9, 1.1, count)[kinds]
        point = point * generator.uniform(0.999, 1.001, problem.size)
        inside = problem.lower + (problem.upper - problem.lower) * generator.random(problem.size)
        outside = (point < problem.lower) | (point > problem.upper)
        point = np.where(outside & np.isfinite(inside), inside, point)
        return complete(np.clip(point, problem.lower, problem.upper))

    ones, size = np.ones(problem.size), 1.0
    shapes = [ones, -ones]
    shapes += [
        _signs(generator, count, turn)[kinds] for turn in range(min(4, 2 ** min(count, 3) - 2))
    ]
    uniform = len(shapes)
    shapes += [_wave(kinds, waves, generator) for waves in (1, 2, 5, 0)[: 4 if small else 2]]
    for number, shape in enumerate(shapes):
        along = np.array([value(amplitude * shape) for amplitude in _AMPLITUDES])
        wells, knee = _wells(along), _knee(along)
        size = size if number else [*wells, knee][0]
        # A descent from far away ends in the outermost well, or shows that there is no bottom.
        far = (
            [FAR / 100]
            if along[-1] < along[-2]
            else [30 * max([knee, *wells])] * (number < uniform)
        )
        if number < 2 and problem.inequalities and not len(problem.equalities):
            # A constraint such as exp(-x) <= 1e-20 gives no slope to follow from outside.
            inside = (a for a in _AMPLITUDES if a > knee and problem.feasible(a * shape))
            far += itertools.islice(inside, 1)
        for amplitude in dict.fromkeys([*(wells or [knee]), *[1.0] * (number < 2), *far]):
            yield placed(amplitude * shape)
    # The kinds may differ in size too. Points are cheap, so only the lowest of many are descended.
    draws = (16 if small else 3) if thorough else 2 * (count > 1)
    for draw in range(draws):
        sizes = size * 10 ** generator.uniform(-1, 2.5 if draw % 2 else 0.5, (20, count))
        noise = generator.normal(size=(20, problem.size if draw % 4 > 1 else count))
        noise = noise if draw % 4 > 1 else np.sign(noise)[:, kinds]
        yield min(map(placed, sizes[:, kinds] * noise), key=value)


def _signs(generator: np.random.Generator, count: int, turn: int) -> Floats:
    """Both signs in alternation, both ways round, and then at random."""
    if turn < 2:
        return (-1.0) ** (np.arange(count) + turn)
    return generator.choice([-1.0, 1.0], count)


def _wave(kinds: Integers, waves: int, generator: np.random.Generator) -> Floats:
    """Half-waves along the unknowns of each kind, which lie in order of position; or noise."""
    if not waves or kinds.max(initial=0) + 1 == len(kinds):
        return generator.normal(size=len(kinds))
    order = np.argsort(kinds, kind="stable")
    counts = np.bincount(kinds)
    ranks = np.empty(len(kinds))
    ranks[order] = np.arange(len(kinds)) - (np.cumsum(counts) - counts)[kinds[order]]
    return np.sin(np.pi * waves * (ranks + 1) / (counts[kinds] + 1))


def _wells(along: Floats) -> list[float]:
    """The amplitudes of the two deepest dips in the objective along a ray."""
    inner, noise = along[1:-1], 1e-12 * np.abs(along[1:-1])
    dips = 1 + np.flatnonzero((inner < along[:-2] - noise) & (inner < along[2:] - noise))
    return [float(a) for a in _AMPLITUDES[dips[np.argsort(along[dips])]][:2]]


def _knee(along: Floats) -> float:
    """The amplitude beyond which the objective along a ray grows like one power, or else 1."""
    growth = np.abs(along - along[0])
    visible = np.flatnonzero(np.isfinite(growth) & (growth > 1e-10 * abs(along[0])))
    powers = np.diff(np.log10(growth[visible])) / np.diff(visible)
    bent = np.flatnonzero(np.abs(powers - powers[-1:]) > 0.3)
    return float(min(_AMPLITUDES[visible[bent[-1] + 1]], FAR / 1e4)) if len(bent) else 1.0
