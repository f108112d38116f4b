"""The sparse moment-SOS relaxation of a polynomial problem.

Each monomial becomes an unknown, its moment. Every clique of variables gets a semidefinite
moment matrix over its monomials up to the order, and every constraint a localizing matrix. The
moments of any feasible point satisfy these, so the least linear image of the objective is a
lower bound. The dual is a weighted sum-of-squares identity, from which the bound is rebuilt.
"""

from minorant.methods.moment.method import Moment, moment

__all__ = ["Moment", "moment"]
