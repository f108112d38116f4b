"""Terms that are not polynomial, replaced by new unknowns or by polynomials that enclose them."""
