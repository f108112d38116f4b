"""Several methods on one problem, side by side."""

from minorant.study.compare.comparison import Comparison
from minorant.study.compare.run import compare

__all__ = ["Comparison", "compare"]
