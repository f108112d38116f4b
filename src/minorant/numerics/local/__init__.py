"""Local minimization: for candidates, for limits and for scaling.

SciPy's constrained minimizers are dense or slow at thousands of unknowns. They and Ipopt stop at
saddles and short of feasibility to rounding, depend on the units, and take no matrix
inequalities. So this is written out; `benchmarks/descent.py` compares it with Ipopt.
"""
