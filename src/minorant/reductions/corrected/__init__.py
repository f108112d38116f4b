"""The corrected problem: a polynomial problem on a mesh whose optimum lies below the infimum.

docs/methods/enclosure.md writes the argument out. `energy` reads the declaration, `limits` and
`energy_bound` prove limits on the fields, `minorants` makes each integrand a polynomial,
`correction` pays for what the interpolant leaves out, and `method` assembles the result.
"""
