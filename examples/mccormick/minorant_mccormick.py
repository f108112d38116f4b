"""McCormick's relaxation: each product w = a b is held between four planes."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from minorant import extend


@extend.register
@dataclass(frozen=True)
class McCormick(extend.Relaxation):
    """McCormick's envelopes, for polynomial problems with limits on every unknown."""

    name = "mccormick"
    form = extend.PolynomialForm

    def relax(self, form: extend.PolynomialForm) -> extend.Relaxed:
        lifted = extend.Lifting(form)
        if not np.isfinite(lifted.ranges(lifted.monomials)).all():
            raise extend.NotApplicable("an unknown has no limits", "Add some, as in 0 <= a <= 1.")
        constraints = list(lifted.constraints)
        if products := [monomial for monomial in lifted.monomials if len(monomial) > 1]:
            # Each monomial is a shorter one times its last factor.
            heads, tails = [m[:-1] for m in products], [m[-1:] for m in products]
            w, a, b = lifted[products], lifted[heads], lifted[tails]
            (a_low, a_high), (b_low, b_high) = lifted.ranges(heads), lifted.ranges(tails)

            def product(a_end: np.ndarray, b_end: np.ndarray) -> cp.Expression:
                """(a - a_end) (b - b_end), with w in place of a b."""
                return w - cp.multiply(a_end, b) - cp.multiply(b_end, a) + a_end * b_end

            constraints += [product(a_low, b_low) >= 0, product(a_high, b_high) >= 0]
            constraints += [product(a_low, b_high) <= 0, product(a_high, b_low) <= 0]
        problem = cp.Problem(cp.Minimize(lifted.objective), constraints)
        return extend.ConvexProgram(self, problem, point=lifted.point)
