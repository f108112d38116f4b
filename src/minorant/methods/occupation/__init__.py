"""Occupation measures: a bound on the true infimum of a polynomial integral functional."""

from minorant.methods.occupation.method import Occupation, occupation

__all__ = ["Occupation", "occupation"]
