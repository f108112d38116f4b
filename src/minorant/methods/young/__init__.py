"""Young measures: W(grad u) + V(x, u) relaxed by the convex envelope of W."""

from minorant.methods.young.method import Young, young

__all__ = ["Young", "young"]
