"""The exact convex reformulation of a chain in parabolas, over the steps of its hull function.

Nothing is relaxed: the least of E(zeta) is the ground-state energy. E is piecewise linear, so this
is a linear program, and its dual is a minimum-cost flow of the forces between the steps.
"""

from minorant.methods.hull.method import hull

__all__ = ["hull"]
