"""What users declare: domains, unknowns, functionals and constraints, as SymPy objects."""
