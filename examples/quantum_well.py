"""The ground state of a condensate in a tilted double well, with and without self-repulsion."""

import minorant as mn

line = mn.interval(-3, 3)
(x,) = line.coordinates
psi = mn.field("psi", line)
potential = (x**2 - 1) ** 2 + x / 20

for coupling in (0, 1):
    energy = mn.integral(psi.diff(x) ** 2 / 2 + potential * psi**2 + coupling * psi**4 / 2)
    problem = mn.minimize(energy, subject_to=mn.Eq(mn.integral(psi**2), 1), boundary=mn.fix(psi, 0))
    result = problem.solve()
    print(coupling, result.status, result.bound, result.value)
    assert result.status == "optimal"
