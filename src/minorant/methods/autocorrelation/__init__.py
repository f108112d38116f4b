"""The autocorrelation relaxation of a pair energy, after Bandegi and Shirokoff (2018)."""

from minorant.methods.autocorrelation.method import Autocorrelation, autocorrelation

__all__ = ["Autocorrelation", "autocorrelation"]
