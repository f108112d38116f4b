"""Narrowing a box around the feasible points whose objective is at most a level.

Every step rounds outward, so one code serves the search, the check and the proof. They differ in
the coefficients: a proof encloses those of the exact assembly, and the search widens its own a
little, so that whatever it concludes, the other two conclude as well.

Source: P. Belotti, J. Lee, L. Liberti, F. Margot and A. Waechter, Branching and bounds tightening
techniques for non-convex MINLP, Optim. Methods Softw. 24 (2009), doi:10.1080/10556780903087124.
"""
