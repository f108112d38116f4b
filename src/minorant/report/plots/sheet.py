"""The sheet on which a painter lays out its panels: a new figure, or the user's own axes."""

import io
from collections.abc import Collection, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from minorant.core.errors import InputError, brief

# Users' names must stay text, whatever dollar signs they hold.
STYLE: Any = {"text.parse_math": False, "axes.formatter.use_mathtext": False}
#: Added for a figure of our own. On a user's axes, the user's style decides.
OWN_STYLE: Any = {**STYLE, "font.size": 10, "axes.titlesize": 10, "legend.fontsize": 9}


class Picture(Figure):
    """A figure that a notebook can show although pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        with matplotlib.rc_context(STYLE):
            self.savefig(stream, format="png", dpi=100)
        return stream.getvalue()


class Sheet:
    """Hands out panels. With `ax`, the first panels are the user's and the rest are discarded."""

    def __init__(self, ax: Any = None) -> None:
        self._given = [] if ax is None else list(np.ravel(ax))
        if ax is not None and not (self._given and all(isinstance(a, Axes) for a in self._given)):
            raise InputError(
                f"ax must be Matplotlib axes, not {brief(ax)}",
                "Make them with figure, ax = plt.subplots().",
            )
        self._own = Picture(figsize=(7, 4.2), layout="constrained")

    @property
    def figure(self) -> Figure:
        """The figure that the user gets."""
        return self._given[0].figure.figure if self._given else self._own

    def style(self) -> Any:
        """A context in which to draw."""
        return matplotlib.rc_context(STYLE if self._given else OWN_STYLE)

    def panel(self, size: tuple[float, float] = (7, 4.2), spatial: bool = False) -> Any:
        """The axes of a figure with one panel."""
        return self.panels([["main"]], size, spatial=["main"] * spatial)["main"]

    def panels(
        self,
        rows: Sequence[Sequence[str]],
        size: tuple[float, float],
        *,
        main: str | None = None,
        spatial: Collection[str] = (),
        **options: Any,
    ) -> dict[str, Any]:
        """Axes by name, laid out as by `Figure.subplot_mosaic`, which also takes the `options`.

        `size` is in inches. `main` names the panel that goes on the user's axes, by default the
        first. The panels named in `spatial` are three-dimensional.
        """
        self._own.set_size_inches(size)
        self._own.set_layout_engine("constrained", wspace=0.06, hspace=0.04)
        solid: Any = {name: {"projection": "3d"} for name in spatial}
        mosaic: Any = [list(row) for row in rows]
        axes = self._own.subplot_mosaic(mosaic, per_subplot_kw=solid, **options)
        names = sorted(axes, key=lambda name: name != main)
        for name, given in zip(names, self._given, strict=False):
            if (name in spatial) != (given.name == "3d"):
                kind, option = ("three", 'projection="3d"') if name in spatial else ("two", "")
                raise InputError(
                    f"this plot needs {kind}-dimensional axes",
                    f"Make them with figure.add_subplot({option}).",
                )
            axes[name] = given
        for spare in self._given[len(names) :]:
            spare.set_axis_off()
        return axes

    def row(self, count: int, size: tuple[float, float], columns: int | None = None) -> list[Any]:
        """`count` equal panels of `size` inches each, in rows of `columns`."""
        columns = min(count, columns or count)
        names = [str(k) for k in range(count)] + ["."] * (-count % columns)
        rows = [names[k : k + columns] for k in range(0, len(names), columns)]
        axes = self.panels(rows, (max(7, size[0] * columns), size[1] * len(rows) + 0.4))
        return [axes[str(k)] for k in range(count)]

    def entitle(self, title: str | None, default: str = "") -> None:
        """Put a title over the figure, or over the user's first axes. "" asks for none."""
        if not self._given:
            if text := default if title is None else title:
                self._own.suptitle(text, fontsize=11, wrap=True, parse_math=title is not None)
        elif title is not None:
            self._given[0].set_title(title, parse_math=True)


def colour_bar(axes: Axes, colours: ScalarMappable, label: str, **options: Any) -> Any:
    """A colour bar of the height of `axes`, which works on a user's axes too."""
    beside = axes.inset_axes((1.03, 0, 0.04, 1))
    return axes.figure.colorbar(colours, cax=beside, label=label, **options)


def legend_below(axes: Axes, *others: Axes, entries: list[tuple[Any, str]] | None = None) -> None:
    """One legend for `axes` and its twins, under the axis label, where it hides no data.

    `entries` are pairs of an artist and a label, in place of those that the axes hold.
    """
    if entries is None:
        found = (each.get_legend_handles_labels() for each in (axes, *others))
        entries = [pair for handles, labels in found for pair in zip(handles, labels, strict=True)]
    if entries:
        drop = ScaledTranslation(0, -0.45, axes.figure.dpi_scale_trans)
        axes.legend(
            *zip(*entries, strict=True),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=axes.transAxes + drop,
            ncols=min(len(entries), 3),
            frameon=False,
        )
