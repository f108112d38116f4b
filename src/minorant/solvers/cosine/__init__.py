"""The linear program over distributions with no negative cosine coefficient.

Folded by symmetry, with the matrix C of `forms.orbits`:

    primal   minimize w.p   over p >= 0 with sum p = 1 and C p >= -g
    dual     maximize min(w - C y) - g sum y   over y >= 0 with y_0 = 0

For a measure g is 0, and for N particles it is 1 / (N - 1).

General solvers see a dense C and cannot use that it is a fast transform. These can.
"""
