"""Proving a stored bound in exact and ball arithmetic.

Nothing here trusts the floating-point assembly or the relaxation that made a certificate.
Floating point only suggests: which constraint a block belongs to, a matrix's square root, a
shift. A poor suggestion weakens the bound and cannot make it wrong.
"""
