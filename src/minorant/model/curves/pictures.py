"""The outline of a silhouette, traced below the pixel scale.

Following pixel edges gives a staircase, whose tangents fake fourfold symmetry. So the outline is
a level line of the slightly blurred picture, halfway between the shape's tone and the ground's.
"""

import io
import warnings
from pathlib import Path

import numpy as np

from minorant.core import limits
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, TooLarge
from minorant.core.files import read_bytes
from minorant.model.curves.choice import largest

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP")
_BLUR = 1.0  # pixels
_SMALL = 40  # pixels across


def trace(path: Path) -> tuple[Floats, list[str]]:
    """The largest shape's outer outline, in pixels with y upward, and what to warn of."""
    import contourpy
    from scipy import ndimage

    tones = ndimage.gaussian_filter(_tones(path)[::-1], _BLUR, mode="nearest")
    dark, light, separation = _two_tones(tones)
    level = (dark + light) / 2
    if (_rim(tones) > level).mean() > 0.5:
        tones, level, dark = -tones, -level, -light
    notes = []
    if separation < 0.8:
        notes.append(
            "The picture is not a clean silhouette in two tones, so the outline depends on the "
            "threshold. Look at the plot, or threshold the picture yourself."
        )
    tracer = contourpy.contour_generator(
        z=np.pad(tones, 1, constant_values=dark), line_type="Separate"
    )
    loops = [np.asarray(line)[:-1] - 0.5 for line in tracer.lines(level)]
    points, others = largest(loops, "the picture shows no shape")
    if points.min() < 0.5 or (points.max(axis=0) > np.array(tones.shape[::-1]) - 0.5).any():
        notes.append(
            "The shape touches the edge of the picture, where its outline follows that edge. If "
            "it is cut off there, the result shows a facet that it does not have."
        )
    if (across := np.ptp(points, axis=0).max()) < _SMALL:
        notes.append(f"The shape is only {across:.0f} pixels across, so its corners are rounded.")
    return points, notes + others


def _rim(values: Floats) -> Floats:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _tones(path: Path) -> Floats:
    """Each pixel's brightness, or its opacity if the ground is transparent."""
    from PIL import Image, ImageOps

    data = read_bytes(path, 4 * limits.PICTURE_PIXELS)
    too_large = TooLarge(
        f"the picture has more than the limit of {limits.PICTURE_PIXELS:,} pixels",
        "Crop it or scale it down.",
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stored = Image.open(io.BytesIO(data), formats=_FORMATS)
            if stored.width * stored.height > limits.PICTURE_PIXELS:
                raise too_large
            picture = ImageOps.exif_transpose(stored)
            if picture.mode[0] in "IF":  # more than 8 bits, which a conversion would clip
                return np.nan_to_num(np.asarray(picture, dtype=np.float32), posinf=0, neginf=0)
            colours = np.asarray(picture.convert("RGBA"))
    except Image.DecompressionBombError:
        raise too_large from None
    except (InputError, MemoryError):
        raise
    except Exception:  # each of Pillow's decoders fails in its own way
        raise InputError(
            "the picture is damaged or of an unknown kind", "Save it again as PNG or JPEG."
        ) from None
    if (_rim(colours[..., 3]) < 128).mean() > 0.5:
        return colours[..., 3].astype(np.float32)
    # Shape and ground may differ in hue alone, so look along the colours' main axis.
    sample = colours.reshape(-1, 4)[:: 1 + colours.size // 1_000_003, :3].astype(float)
    sample -= sample.mean(axis=0)
    axis = np.linalg.eigh(sample.T @ sample)[1][:, -1].astype(np.float32)
    return axis[0] * colours[..., 0] + axis[1] * colours[..., 1] + axis[2] * colours[..., 2]


def _two_tones(tones: Floats) -> tuple[float, float, float]:
    """The medians on either side of Otsu's threshold, and the share of variance it explains."""
    if min(tones.shape) < 4 or not np.ptp(tones) > 1e-4 * np.abs(tones).max():
        raise InputError("the picture shows no shape", "It needs one on a plain ground.")
    counts, edges = np.histogram(tones, 256)
    shares, levels = counts / counts.sum(), np.arange(256.0)
    levels -= shares @ levels
    below = np.cumsum(shares)[:-1]
    between = np.cumsum(shares * levels)[:-1] ** 2 / (below * (1 - below))
    threshold = edges[1 + np.argmax(between)]
    dark, light = np.median(tones[tones < threshold]), np.median(tones[tones >= threshold])
    return float(dark), float(light), float(between.max() / (shares @ levels**2))
