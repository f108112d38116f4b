"""Checks for the authors of relaxations. They raise AssertionError, so any test runner serves."""

from minorant.testing.checks import check_relaxation

__all__ = ["check_relaxation"]
