"""A multifrontal factorization L D L' of [[M, E'], [E, 0]], where D holds signs.

M is a sum of dense blocks and positive definite. Each row of E is eliminated after all of its
unknowns, so every pivot has a known sign and none needs to be searched for. It is written here
because no supernodal library has both a permissive licence and wheels for every system.

Source: J. W. H. Liu, The multifrontal method for sparse matrix solution: theory and practice,
SIAM Review 34 (1992), doi:10.1137/1034004.
"""
