"""Fourier series on a torus, as arrays.

A spectrum holds the complex coefficient of exp(i k . angle) for each wave k in a box around 0,
with one array axis for each axis of the torus. Flattened, the wave 0 is in the middle and -k
mirrors k. The real coefficients are the mean, and then those of cosine and sine for each wave
after the middle.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from minorant.core.arrays import EPSILON, Floats, Integers

_CHUNK = 2_000_000  # entries of one table of exponentials


def waves(reach: Sequence[int]) -> Integers:
    """Every wave with |k_i| <= reach_i, in the order of a flattened spectrum: (count, axes)."""
    box = np.indices([2 * r + 1 for r in reach]).reshape(len(reach), -1)
    return box.T - np.asarray(reach)


def count(reach: Sequence[int]) -> int:
    return math.prod(2 * int(r) + 1 for r in reach)


def reach_of(spectrum: Floats) -> Integers:
    return np.array(spectrum.shape) // 2


def from_middle(wave: Integers, reach: Sequence[int]) -> Integers:
    """How far each wave lies after the wave 0, in a flattened spectrum."""
    return wave @ np.array([count(reach[axis + 1 :]) for axis in range(len(reach))])


def spectrum_of(real: Floats, reach: Sequence[int]) -> Floats:
    later = (real[1::2] - 1j * real[2::2]) / 2
    return np.concatenate([later[::-1].conj(), real[:1], later]).reshape([2 * r + 1 for r in reach])


def _exponentials(angles: Floats, reach: int) -> Iterator[tuple[slice, Floats]]:
    """exp(i k angle) for k from -reach to reach, some angles at a time: (angles, waves)."""
    step = max(1, _CHUNK // (2 * reach + 1))
    for start in range(0, len(angles), step):
        part = slice(start, start + step)
        table = np.ones((2 * reach + 1, len(angles[part])), dtype=complex)
        table[reach + 1 :] = np.exp(1j * angles[part])
        np.cumprod(table[reach:], axis=0, out=table[reach:])
        table[:reach] = table[:reach:-1].conj()
        yield part, table.T


def analysed(masses: Floats, axes: Sequence[Floats], reach: Sequence[int]) -> Floats:
    """The sum of masses times exp(-i k . angle) over a grid. What is only rounding becomes 0."""
    result = masses
    for angles, own in zip(axes, reach, strict=True):
        tables = _exponentials(-angles, own)
        result = np.sum(
            [np.tensordot(result[part], table, (0, 0)) for part, table in tables], axis=0
        )
    noise = analysis_error(masses, waves(reach))
    for part in (result.real, result.imag):
        part[np.abs(part) <= noise.reshape(part.shape)] = 0
    return result


def analysis_error(masses: Floats, wanted: Integers) -> Floats:
    """How far rounding may move `analysed` at these waves. Each power of exp(i angle) adds some."""
    return 4 * EPSILON * np.abs(masses).sum() * (2 + np.abs(wanted).sum(axis=1))


def on_grid(spectrum: Floats, axes: Sequence[Floats]) -> Floats:
    """The values of a real series on the grid with these angles along its axes."""
    result = spectrum
    for angles, own in zip(axes, reach_of(spectrum), strict=True):
        parts = [np.tensordot(result, table, (0, 1)) for _, table in _exponentials(angles, own)]
        result = np.concatenate(parts, axis=-1)
    return result.real


def at_points(spectrum: Floats, periods: Floats, points: Floats) -> Floats:
    """The values of a real series at positions (count, axes)."""
    angles = points * (2 * np.pi / periods)
    if spectrum.ndim == 1:
        return on_grid(spectrum, [angles[:, 0]]) if len(angles) else np.empty(0)
    every = waves(tuple(reach_of(spectrum))).T
    pieces = np.array_split(angles, 1 + len(angles) * spectrum.size // _CHUNK)
    return np.concatenate([(np.exp(1j * part @ every) @ spectrum.ravel()).real for part in pieces])
