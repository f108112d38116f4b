"""The method `moment`: its options, its defaults, and its cost before anything is built."""

import dataclasses
from dataclasses import dataclass

from minorant.core.errors import InputError
from minorant.core.registry import register
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.base import Relaxed
from minorant.methods.moment.cliques import find_cliques
from minorant.methods.moment.cost import estimate
from minorant.methods.moment.options import MomentOptions, least_order
from minorant.methods.moment.proof import SumOfSquares
from minorant.methods.moment.relaxed import MomentRelaxed

#: Up to this many, a problem without a mesh is small enough to branch on.
FEW_UNKNOWNS = 60


@register
@dataclass(frozen=True)
class Moment(MomentOptions):
    """The sparse moment-SOS hierarchy, for polynomial problems.

    Args:
        order: Half the highest degree of the moments. With `auto` it rises until the gap closes
            or the budget ends, and the compiler may strengthen the problem by reductions.
        sparsity: `elements`, `chordal`, `terms` or `dense`: how the unknowns are split into
            cliques. The default is `elements` on a mesh, and `chordal` elsewhere.
        closure: With `sparsity = terms`, `block` or `chordal`: how each graph is completed.
        steps: With `sparsity = terms`, how often the support is extended.

    Example:
        >>> print(mn.moment(order=3, sparsity="chordal"))
        moment(order = 3, sparsity = chordal)
    """

    name = "moment"
    rank = 50
    form = PolynomialForm
    certificate = SumOfSquares

    def suits(self, form: PolynomialForm) -> bool:
        """Unless the unknowns are few and even the lowest order is slow: then branching does."""
        if form.elements is not None or form.size > FEW_UNKNOWNS:
            return True
        return estimate(form, find_cliques(form, "chordal"), least_order(form), False).seconds < 10

    def relax(self, form: PolynomialForm, *, box_is_tight: bool = False) -> Relaxed:
        """With `box_is_tight` the unknowns are scaled by their limits, not by a local search."""
        least = least_order(form)
        if isinstance(self.order, int) and self.order < least:
            raise InputError(
                f"order {self.order} is too low for a problem of degree {form.degree}",
                f"Use order = {least} or more.",
                about=self,
            )
        automatic = self.automatic
        sparsity = self.sparsity or ("chordal" if form.elements is None else "elements")
        method = dataclasses.replace(
            self, order=least if automatic else self.order, sparsity=sparsity
        )
        if sparsity == "terms":
            method = dataclasses.replace(
                method, closure=self.closure or "block", steps=self.steps or 1
            )
        return MomentRelaxed(
            method, form, find_cliques(form, sparsity), automatic, None, box_is_tight
        )


moment = Moment
