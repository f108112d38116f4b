"""Rigorous ranges of expressions: on boxes, with derivatives, and towards infinity."""
