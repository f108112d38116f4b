"""Trigonometric polynomials on a torus."""

from minorant.discretize.fourier.method import fourier

__all__ = ["fourier"]
