"""The options of `moment`, apart from the method so that the relaxation can name them."""

from dataclasses import dataclass

from minorant.core.errors import InputError
from minorant.core.registry import option, whole
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.base import Relaxation


@dataclass(frozen=True)
class MomentOptions(Relaxation):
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

    @property
    def automatic(self) -> bool:
        return not isinstance(self.order, int)

    @property
    def max_degree(self) -> int | None:
        return 2 * self.order if isinstance(self.order, int) else None


def least_order(form: PolynomialForm) -> int:
    return max(1, (form.degree + 1) // 2)
