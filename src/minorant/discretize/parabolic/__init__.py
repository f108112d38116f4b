"""A chain's declared energy as unit springs in a potential of parabolas with period 1.

A potential that is made of parabolas is kept as it is, and nothing is lost. A smooth one is
replaced by parabolas that lie below it. Either way a bound holds for the declared, infinite chain.
"""

from minorant.discretize.parabolic.method import parabolic

__all__ = ["parabolic"]
