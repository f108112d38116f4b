"""A mesh for each kind of domain."""

import math

import numpy as np
import skfem

from minorant import limits
from minorant.discretize.elements.mesh import Mesh
from minorant.errors import NotApplicable, TooLarge, brief
from minorant.methods import per_axis
from minorant.model.domains import Box, Domain

DEFAULT_CELLS = {1: 64, 2: 12, 3: 4}
_TENSOR_MESHES = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}


def make_mesh(domain: Domain, cells: int | tuple[int, ...]) -> Mesh:
    """Equal cells; each rectangle is cut in two along parallel diagonals."""
    if not isinstance(domain, Box):
        raise NotApplicable(f"there is no mesh for {brief(domain)}", about=domain)
    counts = per_axis(cells, domain.dimension, "cells")
    if math.prod(counts) * math.factorial(domain.dimension) > limits.CELLS:
        raise TooLarge(
            f"the mesh is larger than the limit of {limits.CELLS:,} cells and would not fit in "
            "memory",
            "Reduce cells.",
        )
    axes = [
        np.linspace(float(low), float(high), count + 1)
        for (low, high), count in zip(domain.sides, counts, strict=True)
    ]
    mesh = _TENSOR_MESHES[domain.dimension].init_tensor(*axes)
    return Mesh(mesh.p.T, mesh.t.T.astype(np.int64))
