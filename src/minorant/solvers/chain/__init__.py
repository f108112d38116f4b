"""Solvers for a chain's reduced problem: a sum of convex functions of differences of phases.

The phases are optimal exactly when pair forces within the subdifferentials balance the external
forces, which is a question of flow in a network. Both solvers work on a grid of integers.
"""
