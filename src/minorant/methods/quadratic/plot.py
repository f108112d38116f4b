"""A curve, its surface energy, the Wulff shape and the Frank diagram."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from minorant.core.arrays import Floats
from minorant.discretize.fourier.wulff import AnisotropyDetails
from minorant.report.plots.figure import painter
from minorant.report.plots.sheet import Sheet

if TYPE_CHECKING:
    from minorant.report.result import Result


def _shape(axes: Axes, outline: Floats, title: str, colour: str) -> None:
    axes.fill(outline.real, outline.imag, facecolor=(colour, 0.15), edgecolor=colour, linewidth=1.5)
    axes.set_title(title)
    axes.set_aspect("equal", adjustable="datalim")


@painter(details=AnisotropyDetails, rank=20)
def paint_wulff(result: "Result", sheet: Sheet) -> None:
    details = result.details
    name = details.surface_energy
    turns = round(2 * np.pi / result.solution[name].points[-1, 0])
    coefficients = np.asarray(details.fourier_coefficients[name]) @ [1, 1j]
    count = max(1440, 8 * turns * len(coefficients))
    spectrum = np.zeros(count // 2 + 1, dtype=complex)
    spectrum[: turns * len(coefficients) : turns] = coefficients
    sigma = np.fft.irfft(spectrum, count, norm="forward")
    slope = np.fft.irfft(1j * np.arange(len(spectrum)) * spectrum, count, norm="forward")
    angles = 2 * np.pi * np.arange(count) / count
    tangent = np.exp(1j * angles)
    outward = -1j * tangent

    axes = sheet.panels([["curve", "energy"], ["wulff", "frank"]], (8, 7), main="wulff")
    ratio = f"Curve, isoperimetric ratio {details.isoperimetric_ratio:.5g}"
    _shape(axes["curve"], np.asarray(details.outline) @ [1, 1j], ratio, "C7")
    energy = axes["energy"]
    energy.plot(np.degrees(angles), sigma)
    energy.set(xlabel="tangent angle in degrees", xlim=(0, 360), xticks=range(0, 361, 60))
    energy.grid(alpha=0.3)
    title = name
    if details.dominant_symmetry:
        title += f", mostly {details.dominant_symmetry}-fold"
        title += f", strength {details.anisotropy_strength:.3g}"
    energy.set_title(title)
    # A nearly isotropic energy must look flat, and not have its noise magnified.
    energy.update_datalim([(0, 0.9 * sigma.mean()), (0, 1.1 * sigma.mean())])
    energy.autoscale_view()
    area = f"Wulff shape, area {details.wulff_area:.6g}"
    _shape(axes["wulff"], sigma * outward + slope * tangent, area, "C0")
    positive = sigma > 1e-3 * np.abs(sigma).max()
    _shape(axes["frank"], outward[positive] / sigma[positive], "Frank diagram", "C1")
