"""Numerical tools that know no problem family: polynomials, intervals and local descent."""
