"""The relaxation inside `branch`, on one box."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.errors import NotApplicable
from minorant.forms.form import converted
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.base import Relaxation, Relaxed
from minorant.methods.certificate import Subject
from minorant.methods.moment.method import Moment
from minorant.proof.matching import with_limits
from minorant.proof.polynomials import ExactProblem
from minorant.reductions.base import Reduced
from minorant.reductions.narrowing.system import Box
from minorant.reductions.products import multiplied_out

_THINNEST = 1e-4  # relative to its ends, the least width of a range that a solver is given


@dataclass(frozen=True, eq=False)
class OnBox:
    """With `inner` the word auto: the lowest moment relaxation, with products of constraints."""

    inner: Relaxation | str
    problem: PolynomialForm
    box: Box

    @property
    def method(self) -> Relaxation:
        return self.inner if isinstance(self.inner, Relaxation) else Moment()

    @functools.cached_property
    def _confined(self) -> PolynomialForm:
        lower, upper = self.box
        sizes = np.minimum(np.abs(lower), np.abs(upper))
        margin = np.maximum(_THINNEST * np.nan_to_num(sizes, posinf=0) - (upper - lower), 0) / 2
        return self.problem.within(lower - margin, upper + margin)

    @functools.cached_property
    def _products(self) -> Reduced | None:
        try:
            return None if isinstance(self.inner, Relaxation) else multiplied_out(self._confined)
        except NotApplicable:
            return None

    @functools.cached_property
    def form(self) -> Any:
        return converted(
            self._products.form if self._products else self._confined, self.method.form
        )

    @functools.cached_property
    def relaxed(self) -> Relaxed:
        if isinstance(self.method, Moment):
            return self.method.relax(self.form, box_is_tight=True)
        return self.method.relax(self.form)

    def subject(self, whole: Subject, wanted: float) -> Subject:
        """What the box's certificate is verified against."""

        def assemble() -> ExactProblem:
            # Only limits that are new: one of the problem's own may be rounded inward.
            lower = np.where(
                self._confined.lower > self.problem.lower, self._confined.lower, -np.inf
            )
            upper = np.where(
                self._confined.upper < self.problem.upper, self._confined.upper, np.inf
            )
            exact = with_limits(whole.exact, lower, upper)
            return self._products.prove(exact) if self._products else exact

        return dataclasses.replace(
            whole,
            form=self.form,
            relaxation=self.method,
            wanted=wanted,
            assemble=assemble,
            numbering=None,
        )
