"""An odd ring of planar spins with antiferromagnetic bonds, which cannot all be satisfied."""

import math

import minorant as mn

count = 7
spins = [[mn.variable(f"c{i}"), mn.variable(f"s{i}")] for i in range(count)]
energy = sum(mn.dot(spins[i - 1], spins[i]) for i in range(count))
result = mn.minimize(energy, subject_to=[mn.Eq(mn.dot(s, s), 1) for s in spins]).solve()

print(result)
assert math.isclose(result.value, -count * math.cos(math.pi / count))
