"""A chain's declared energy as unit springs in a potential of parabolas with period 1.

A potential that is made of parabolas is kept as it is, and nothing is lost. A smooth one is
replaced by parabolas that lie below it. Either way a bound holds for the declared, infinite chain.
For any other coupling, `periodic` gives a candidate alone.
"""

from minorant.discretize.parabolic.method import parabolic
from minorant.discretize.parabolic.periodic import periodic

__all__ = ["parabolic", "periodic"]
