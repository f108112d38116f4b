"""Redraw the manual's pictures: `python tools/pictures.py [NAME ...]`.

The picture docs/images/NAME.png shows examples/NAME.mnt. Without names, all such pictures that
the gallery shows are drawn again.
"""

import re
import sys
from pathlib import Path

import minorant as mn

ROOT = Path(__file__).parents[1]


def redraw(name: str) -> None:
    picture = ROOT / "docs" / "images" / f"{name}.png"
    figure = mn.read(ROOT / "examples" / f"{name}.mnt").solve().plot()
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    shown = re.findall(r"images/(\w+)\.png", (ROOT / "docs" / "gallery.md").read_text("utf-8"))
    for name in sys.argv[1:] or [n for n in shown if (ROOT / "examples" / f"{n}.mnt").exists()]:
        redraw(name)
        print(name)
