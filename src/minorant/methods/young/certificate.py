"""The certificate of `young`: a plane below W in each cell, and a line below V at each sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from minorant.core.arrays import Floats
from minorant.discretize.elements.problem import ElementProblem
from minorant.methods import checking
from minorant.methods.certificate import Bound, Subject, TypedCertificate
from minorant.methods.young.bound import DualBound
from minorant.numerics import elementary
from minorant.proof import balls
from minorant.proof.balls import Unprovable
from minorant.proof.boundary_values import BoundaryValues
from minorant.proof.positions import Positions

_UNSUPPORTED = (
    "No planes could be shown to support W and V at all allowed slopes and values. Limits on the "
    "field and on its gradient would make that possible."
)


@dataclass(frozen=True, eq=False)
class YoungCertificate(TypedCertificate):
    """A proof of infeasibility has stresses alone, and its other arrays are empty."""

    kind = "supporting planes"

    stresses: Floats  #: (cells, dimension): the slope of each plane
    forces: Floats  #: (samples,): the slope of each line
    #: About where the planes and the lines touch. They only speed up the check.
    atoms: Floats
    samples: Floats

    @classmethod
    def of(cls, arrays: Sequence[Floats]) -> Self:
        """The arrays that are left out are empty."""
        return cls(*arrays, *[np.zeros(0)] * (4 - len(arrays)))

    def prove(self, subject: Subject) -> Bound:
        """The check again, on data enclosed afresh, with every function taken from Arb."""
        relaxed: Any = subject.relaxed
        if not isinstance(space := subject.discretized, ElementProblem):
            raise Unprovable(f"{space.method.name} does not give its mesh in exact numbers")
        assert space.problem.domain is not None
        corners = balls.rationals(np.eye(subject.form.dimension + 1))
        # This decides for itself which nodes are fixed, and raises if the compiler's differ.
        BoundaryValues(space, Positions(space.problem.domain, space.space.mesh), corners).of(0)
        with elementary.proved():
            found = self.bound(DualBound(subject.form, subject.form.enclose(), relaxed.scale))
        reason = "the planes cannot be shown to support W and V" if found.value is None else ""
        return Bound(found.value, "proved", reason=reason)

    def bound(self, bounds: DualBound) -> Bound:
        if bounds.contradictory:
            return Bound(math.inf)
        form, arrays = bounds.form, (self.stresses, self.forces, self.atoms, self.samples)
        planes, lines = (len(form.cells), form.dimension), form.weights.shape
        if checking.shapes(arrays) not in ([planes, lines] * 2, [planes, (0,), (0,), (0,)]):
            raise checking.misfit()
        if not checking.all_below(arrays, 1e100):
            return checking.NOT_FINITE
        with np.errstate(all="ignore"):
            if not self.forces.size:
                return checking.from_ray(bounds.proves_infeasible(self.stresses))
            bound = bounds.lower_bound(*arrays)
        return Bound(bound) if bound > -math.inf else Bound(None, reason=_UNSUPPORTED)
