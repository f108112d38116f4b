"""Figures, drawn from the data of a result alone, so that a stored one can be redrawn."""
