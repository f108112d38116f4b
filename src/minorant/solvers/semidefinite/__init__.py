"""Semidefinite programs with many sparse blocks, such as moment relaxations, and their solver."""
