"""Rigorous ranges of expressions: on boxes, with derivatives, and towards infinity.

`walk` goes through an expression once, in any of three arithmetics: `variation` (values and
derivatives on boxes), `growth` (how fast it grows) and `decay` (how fast it falls off).
"""
