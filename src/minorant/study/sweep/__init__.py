"""One problem over a grid of parameters."""

from minorant.study.sweep.run import sweep
from minorant.study.sweep.table import Sweep

__all__ = ["Sweep", "sweep"]
