"""The method `moment`: its options, its defaults, and its cost before anything is built."""

import dataclasses
import math
from dataclasses import dataclass

from minorant.core.errors import InputError
from minorant.core.registry import option, register, whole
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.base import Relaxation, Relaxed
from minorant.methods.moment.cliques import find_cliques
from minorant.methods.moment.relaxed import MomentRelaxed


@register
@dataclass(frozen=True)
class Moment(Relaxation):
    """The sparse moment-SOS hierarchy, for polynomial problems.

    With `order = auto` the order rises until the gap closes or the budget ends. `closure` and
    `steps` belong to `sparsity = terms`.
    """

    name = "moment"
    rank = 50
    form = PolynomialForm

    order: int | str = option("auto", whole(1, 50), words=("auto",))
    sparsity: str | None = option(words=("elements", "chordal", "terms", "dense"))
    closure: str | None = option(words=("block", "chordal"))
    steps: int | None = option(None, whole(1, 20))

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("closure", "steps"):
            if getattr(self, name) is not None and self.sparsity != "terms":
                raise InputError(
                    f"the option {name} is for term sparsity only",
                    "Add sparsity = terms, or leave it out.",
                    about=name,
                )

    def relax(self, form: PolynomialForm) -> Relaxed:
        least = max(1, math.ceil(form.degree / 2))
        if isinstance(self.order, int) and self.order < least:
            raise InputError(
                f"order {self.order} is too low for a problem of degree {form.degree}",
                f"Use order = {least} or more.",
                about=self,
            )
        automatic = not isinstance(self.order, int)
        sparsity = self.sparsity or ("chordal" if form.elements is None else "elements")
        method = dataclasses.replace(
            self, order=least if automatic else self.order, sparsity=sparsity
        )
        if sparsity == "terms":
            method = dataclasses.replace(
                method, closure=self.closure or "block", steps=self.steps or 1
            )
        return MomentRelaxed(method, form, find_cliques(form, sparsity), automatic)


moment = Moment
