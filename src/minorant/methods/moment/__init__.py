"""The sparse moment-SOS relaxation of a polynomial problem.

Each monomial becomes an unknown, its moment. Every clique of variables gets a semidefinite
moment matrix over its monomials up to the order, and every constraint a localizing matrix. The
moments of any feasible point satisfy these, so the least linear image of the objective is a
lower bound. The dual is a weighted sum-of-squares identity, from which the bound is rebuilt.

Sources: J. B. Lasserre, Global optimization with polynomials and the problem of moments, SIAM J.
Optim. 11 (2001), doi:10.1137/S1052623400366802. For the cliques, H. Waki, S. Kim, M. Kojima and
M. Muramatsu, SIAM J. Optim. 17 (2006), doi:10.1137/050623802.
"""

from minorant.methods.moment.method import Moment, moment

__all__ = ["Moment", "moment"]
