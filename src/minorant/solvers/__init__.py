"""The CVXPY bridge and the built-in solvers."""
