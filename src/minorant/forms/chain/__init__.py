"""A harmonic chain in a periodic potential of parabolas, reduced exactly to a convex problem.

With unit springs and unit period, the energy per particle is the mean of
(x[n+1] - x[n] - w)^2/2 + V(x[n]), where V is the lowest of the parabolas
kappa/2 (x - t_j - m)^2 + c_j over j = 0..N-1 and whole m, and w is the mean spacing.

A particle in the well centred at u[n] is in balance at x[n] = sum_m K_m u[n+m]. In a ground state
u[n] = U(n w + theta) for a staircase U that rises by dt_j = t_{j+1} - t_j at the phase zeta_j, and
the mean over theta of the energy is

    E(zeta) = G(0)/2 + sum_{j<k} dt_j dt_k (G(zeta_k - zeta_j) - G(0)) + sum_j c_j psi_j

over zeta_0 <= ... <= zeta_{N-1} <= zeta_0 + 1. Here psi_j = zeta_j - zeta_{j-1} is the fraction of
the particles in parabola j, and G is convex.

The reduction is from Griffiths, Schellnhuber and Urbschat, "The exact ground state of the
Frenkel-Kontorova model with repeated parabolic potential, I" (1997).
"""
