"""Spatial branch and bound around any relaxation of a polynomial problem.

The box is split until, on each part, no feasible point can be better than the best one found by
more than the tolerance. The certificate is the tree of boxes, each with its own certificate.

Source: M. Tawarmalani and N. V. Sahinidis, A polyhedral branch-and-cut approach to global
optimization, Math. Program. 103 (2005), doi:10.1007/s10107-005-0581-8.
"""
