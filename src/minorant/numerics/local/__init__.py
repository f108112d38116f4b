"""Local minimization of polynomial problems: for limits, for scaling and for polishing.

SciPy's constrained minimizers are dense or slow at thousands of unknowns, stop short of
feasibility to rounding, and take no matrix inequalities, so this is written out.
"""
