"""Removing detail below a given length from an outline."""

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import InputError
from minorant.model.polygons import simple_outline

_MOST_POINTS = 200_000


def smoothed(points: Floats, width: float) -> Floats:
    """The outline filtered by a Gaussian of this width in arc length.

    The filter is applied to its own residual once more, so that the curve does not shrink.
    """
    closed = np.append(points[:, 0] + 1j * points[:, 1], complex(*points[0]))
    arc = np.append(0.0, np.cumsum(np.abs(np.diff(closed))))
    if width > arc[-1] / 12:
        raise InputError(
            f"the outline, of length {arc[-1]:.3g}, is too short for a smoothing of {width:g}",
            "Give load a smaller smoothing, or a larger outline.",
        )
    count = int(np.clip(4 * arc[-1] / width, 2048, _MOST_POINTS))
    even = np.interp(np.arange(count) * arc[-1] / count, arc, closed - closed[0])
    gain = np.exp(-2 * (np.pi * width * np.fft.fftfreq(count, arc[-1] / count)) ** 2)
    filtered = closed[0] + np.fft.ifft(np.fft.fft(even) * gain * (2 - gain))
    try:
        return simple_outline(np.column_stack([filtered.real, filtered.imag]))
    except InputError as error:
        raise InputError(
            f"after a smoothing of {width:g}, {error.cause.partition(', near')[0]}",
            "It is too thin there. Give load a smaller smoothing.",
        ) from None
